"""`check` on files that others have written."""

import json
import re
import tracemalloc

import numpy as np
import pypulseq as pp
import pytest
from hypothesis import given, settings, strategies as st
from scipy.signal.windows import tukey
from scipy.spatial.transform import Rotation

from references import EXAMPLE_PNS, GAMMA, RASTER, moments, played, pypulseq_pns
from small import profile, slice_protocol
from sparkling_core import InputError, design, export
from sparkling_sequences import Scanner, check_readouts, check_sequence
from sparkling_sequences.checks.events import EventCheck
from sparkling_sequences.checks.sequence import check_file
from sparkling_sequences.pulseq.file import PulseqFile
from sparkling_sequences.pulseq.kspace import KSpace

PRISMA = profile()
WITH_PNS = profile(pns=EXAMPLE_PNS)
SYSTEM = pp.Opts(
    max_grad=80,
    grad_unit="mT/m",
    max_slew=200,
    slew_unit="T/m/s",
    rf_dead_time=1e-4,
    rf_ringdown_time=3e-5,
    adc_dead_time=2e-5,
)
MT = GAMMA / 1e3
versions = pytest.mark.parametrize("old", [True, False], ids=["1.4", "1.5"])


def write(path, blocks, *, old=True, system=SYSTEM, timing_passes=True, **definitions):
    sequence = pp.Sequence(system)
    for block in blocks:
        sequence.add_block(*(block if isinstance(block, list) else [block]))
    for key, value in definitions.items():
        sequence.set_definition(key, value)
    assert not timing_passes or sequence.check_timing()[0]
    sequence.write(str(path), v141_compat=old, check_timing=False)
    return path


def trapezoid(axis, mt_per_m, rise=1e-4, flat=1e-3):
    return pp.make_trapezoid(axis, amplitude=mt_per_m * MT, rise_time=rise, flat_time=flat, system=SYSTEM)


def shaped(axis, mt_per_m, first=0.0, last=0.0):
    return pp.make_arbitrary_grad(
        axis, np.asarray(mt_per_m, float) * MT, first=first * MT, last=last * MT, system=SYSTEM
    )


def three_axes(faulty):
    return [[trapezoid(axis, 19.9 if faulty else 11.5) for axis in "xyz"]], {}


def scaled_afterwards(faulty):
    gradient = shaped("x", 10 * np.sin(np.pi * (np.arange(20) + 0.5) / 20))
    gradient.waveform = gradient.waveform * (1.5 if faulty else 1.2)
    return [gradient], {}


def jump(faulty):
    ramp = np.linspace(0.19, 1.9, 10)
    down = shaped("x", ramp[::-1], first=1.9) if not faulty else pp.make_delay(1e-3)
    return [shaped("x", ramp, last=1.9), down, pp.make_delay(1e-3)], {}


def long_adc(faulty):
    adc = pp.make_adc(15361 if faulty else 15360, dwell=2e-6, delay=2e-5, system=SYSTEM)
    return [[adc, pp.make_delay(0.031)]], {"MaxAdcSegmentLength": 7680}


@versions
@pytest.mark.parametrize(
    ("case", "name"),
    [
        (three_axes, "slew"),
        (scaled_afterwards, "slew"),
        (jump, "slew|gradient jump"),
        (long_adc, "ADC length"),
    ],
)
def test_what_check_timing_passes_is_rejected_and_its_corrected_twin_is_not(sparkling, tmp_path, case, name, old):
    for faulty in (True, False):
        blocks, definitions = case(faulty)
        path = write(tmp_path / "f.seq", blocks, old=old, **definitions)
        report = json.loads(sparkling("check", path, "--hardware", "prisma-3t", "--json", status=int(faulty)).stdout)
        failed = [check["name"] for check in report["checks"] if check["status"] == "failed"]
        assert report["passed"] != faulty
        assert len(failed) == faulty
        assert all(re.fullmatch(name, found) for found in failed)


@versions
def test_the_worst_value_comes_with_its_place(tmp_path, old):
    blocks = [trapezoid("x", 5), pp.make_delay(0.01), [trapezoid("x", 12), trapezoid("y", -16)]]
    path = write(tmp_path / "f.seq", blocks, old=old)
    verdict = check_sequence(path, PRISMA)
    assert (verdict["gradient"].value, verdict["gradient"].margin_percent) == pytest.approx((20, 75), rel=1e-5)
    assert (verdict["gradient"].where.block, verdict["gradient"].where.time_ms) == (3, 11.3)
    assert check_sequence(path, PRISMA, per_axis=True)["slew"].value == pytest.approx(160, rel=1e-5)
    assert verdict["RMS gradient"].value == pytest.approx(np.sqrt((25 + 400) * (1 + 0.2 / 3) / 12.4), rel=1e-3)


def test_a_ramp_of_one_step_counts_in_full(tmp_path):
    path = write(tmp_path / "f.seq", [[trapezoid(axis, 1.9, rise=1e-5) for axis in "xy"]])
    assert check_sequence(path, PRISMA)["slew"].value == pytest.approx(190 * np.sqrt(2), rel=1e-5)


@versions
def test_gradients_may_run_on_across_blocks(tmp_path, old):
    def corners(times, values):
        return pp.make_extended_trapezoid(
            "z", amplitudes=np.array(values) * MT, times=np.array(times) * 1e-4, system=SYSTEM
        )

    middle = np.linspace(10.5, 29.5, 20)
    blocks = [
        corners([0, 1], [0, 10]),
        shaped("z", middle[:10], 10, 20),
        shaped("z", middle[10:], 20, 30),
        corners([0, 1, 4], [30, 30, 0]),
    ]
    verdict = check_sequence(write(tmp_path / "f.seq", blocks, old=old), PRISMA)
    assert verdict.passed
    assert (verdict["gradient"].value, verdict["slew"].value) == pytest.approx((30, 100), rel=1e-3)


def test_a_rotation_is_followed(tmp_path):
    text = (
        write(tmp_path / "f.seq", [[trapezoid(axis, 10) for axis in "xy"]], old=False)
        .read_text()
        .split("\n[SIGNATURE]")[0]
    )
    text = re.sub(r"(\[BLOCKS\]\n.*)0\n", r"\g<1>1\n", text)
    (tmp_path / "f.seq").write_text(text + "[EXTENSIONS]\n1 1 1 0\nextension ROTATIONS 1\n1 0.92388 0 0 0.382683\n")
    assert check_sequence(tmp_path / "f.seq", PRISMA, per_axis=True)["gradient"].value == pytest.approx(
        14.142, rel=1e-4
    )


def lax(**changes):
    return pp.Opts(**{"rf_dead_time": 1e-4, "rf_ringdown_time": 3e-5, "adc_dead_time": 2e-5} | changes)


def pulse(system, flip=0.5):
    return pp.make_block_pulse(flip, duration=1e-3, delay=system.rf_dead_time, system=system, use="excitation")


def adc(system, samples=100, dwell=1e-5):
    return pp.make_adc(samples, dwell=dwell, delay=system.adc_dead_time, system=system)


@pytest.mark.parametrize(
    ("system", "events", "name"),
    [
        (lax(), lambda s: [pulse(s), adc(s)], "dead times"),
        (lax(adc_raster_time=1e-8), lambda s: [adc(s, 1000, 1.25e-6)], "rasters"),
        (
            lax(grad_raster_time=4e-6),
            lambda s: [pp.make_trapezoid("x", amplitude=1e4, rise_time=8e-6, flat_time=24e-6, system=s)],
            "rasters",
        ),
        (lax(), lambda s: [adc(s, 101)], "ADC length"),
        (lax(), lambda s: [adc(s, 8196)], "ADC length"),
        (lax(), lambda s: [adc(s), pp.make_label("LIN", "SET", 65536)], "labels"),
        (lax(), lambda s: [adc(s), pp.make_label("PAR", "SET", -1)], "labels"),
        (lax(), lambda s: [pulse(s, 3.0)], "peak B1"),
        (lax(), lambda s: [trapezoid("x", 15)], "RMS gradient"),
    ],
)
def test_each_rule_fails_on_its_own(tmp_path, system, events, name):
    path = write(tmp_path / "f.seq", [events(system)], system=system, timing_passes=False)
    verdict = check_sequence(path, profile(peak_b1_ut=10, rms_gradient_mt_per_m=12))
    assert [finding.name for finding in verdict.failures] == [name]


@pytest.mark.parametrize(
    ("system", "event", "key", "played_us"),
    [
        (lax(rf_dead_time=9e-5), pulse, "rf_dead_time_us", 90),
        (lax(rf_ringdown_time=2e-5), pulse, "rf_ringdown_us", 20),
        (lax(adc_dead_time=1e-5), adc, "adc_dead_time_us", 10),
    ],
)
def test_a_dead_time_warns_under_the_margin_and_fails_under_a_known_limit(tmp_path, system, event, key, played_us):
    path = write(tmp_path / "f.seq", [event(system)], system=system)
    profiles = [profile(**{key: played_us}), PRISMA, *(profile(**{f"least_{key}": played_us + n}) for n in (0, 1))]
    statuses = [check_sequence(path, hardware)["dead times"].status for hardware in profiles]
    assert statuses == ["passed", "warning", "warning", "failed"]
    ours = Scanner.of_protocol(slice_protocol({"hardware": PRISMA}))
    assert check_file(PulseqFile(path), ours, [EventCheck()])["dead times"].status == "failed"


def test_what_has_no_figures_is_not_checked(tmp_path):
    path = write(tmp_path / "f.seq", [pulse(SYSTEM), trapezoid("x", 5)])
    verdict = check_sequence(path, profile("ac84-7t"))
    for name in ("PNS", "PNS, worst rotation", "forbidden bands", "peak B1", "RMS gradient", "file size"):
        assert verdict[name].status == "not checked"
    assert check_sequence(path, profile(file_size_mb=1e-4))["file size"].status == "failed"


def test_changed_bytes_break_the_signature(tmp_path):
    data = write(tmp_path / "f.seq", [trapezoid("x", 5)]).read_bytes()
    assert check_sequence(tmp_path / "f.seq", PRISMA)["signature"].status == "passed"
    (tmp_path / "f.seq").write_bytes(data.replace(b"\n", b"\r\n"))
    assert [finding.name for finding in check_sequence(tmp_path / "f.seq", PRISMA).failures] == ["signature"]


@pytest.fixture(scope="module")
def ours(tmp_path_factory):
    path = tmp_path_factory.mktemp("ours") / "ours.seq"
    export(design(slice_protocol({"hardware": WITH_PNS, "readout.shots": 3})), path)
    return path


def test_pns_matches_pypulseq_across_trs_and_pieces(ours, monkeypatch):
    monkeypatch.setattr("sparkling_sequences.checks.stream.PIECE_SAMPLES", 37)
    expected, found = pypulseq_pns(played(ours)[1]), check_sequence(ours, WITH_PNS)["PNS"]
    assert found.value == pytest.approx(expected.max(), rel=1e-5)
    assert expected[int(found.where.time_ms * 100)] == pytest.approx(expected.max(), rel=1e-5)


def test_no_rotation_is_worse_than_the_worst_one_found(ours):
    gradient, found = played(ours)[1], check_sequence(ours, WITH_PNS)["PNS, worst rotation"].value
    tried = max(pypulseq_pns(gradient @ turn).max() for turn in Rotation.random(40, 0).as_matrix())
    assert tried <= found * 1.001 < 1.1 * tried


def test_the_worst_rotation_of_one_axis_is_onto_the_most_sensitive(tmp_path):
    on_x, on_y = (check_sequence(write(tmp_path / "f.seq", [trapezoid(axis, 55, 3e-4)]), WITH_PNS) for axis in "xy")
    assert (on_x["PNS"].status, on_x["PNS, worst rotation"].status, on_y["PNS"].status) == (
        "passed",
        "warning",
        "failed",
    )
    assert on_x["PNS, worst rotation"].value == pytest.approx(on_y["PNS"].value, rel=2e-3)


def test_a_tone_is_measured_in_its_band_only(tmp_path):
    tone = 4 * np.sin(2 * np.pi * 600 * (np.arange(10_000) + 0.5) * RASTER) * tukey(10_000, 0.3)
    path = write(tmp_path / "f.seq", [pp.make_delay(3.0), shaped("y", tone), pp.make_delay(1.0)])
    verdict = check_sequence(path, PRISMA)
    inside, outside = verdict["band 540–640 Hz"], verdict["band 1030–1250 Hz"]
    assert inside.value == pytest.approx(4 / np.sqrt(2), rel=0.01)
    assert 3000 < inside.where.time_ms < 3100
    assert outside.value < 0.02 * inside.value
    assert (inside.status, verdict.passed) == ("warning", True)
    assert "limits.avoid_resonances" in inside.note
    assert [f.name for f in check_sequence(path, profile(band_gradient_mt_per_m=1)).failures] == ["band 540–640 Hz"]


def test_a_trajectory_is_checked_against_another_scanner():
    trajectory = design(slice_protocol({"limits.slew_t_per_m_per_s": 300}))
    assert check_readouts(trajectory, profile("ac84-7t")).passed
    verdict = check_readouts(trajectory, WITH_PNS)
    assert verdict["slew"].status == "failed"
    shot = np.diff(trajectory.k[verdict["PNS"].where.shot], axis=0) / (GAMMA * RASTER)
    assert verdict["PNS"].value == pytest.approx(pypulseq_pns(np.pad(shot - shot[0], ((0, 0), (0, 1)))).max())


def test_memory_does_not_grow_with_the_length_of_the_sequence(tmp_path):
    peaks = []
    for repeats in (30, 150):
        path = write(tmp_path / "f.seq", [trapezoid("x", 5, flat=0.05), pp.make_delay(100.0)] * repeats)
        tracemalloc.start()
        check_sequence(path, WITH_PNS)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]


def test_a_truncated_or_foreign_file_is_bad_input(sparkling, ours, tmp_path):
    data = ours.read_bytes()
    end = data.index(b"\n[SIGNATURE]")
    line_ends = [match.end() for match in re.finditer(b"\n", data[: end - 3])]
    for cut in [0, *range(7, end - 3, end // 40), *line_ends[::60], line_ends[-1], len(data) - 9]:
        (tmp_path / "f.seq").write_bytes(data[:cut])
        with pytest.raises(InputError, match=r"f\.seq: "):
            check_sequence(tmp_path / "f.seq", PRISMA)
    for content, message in (
        (b"\x89PNG\r\n", "not a Pulseq file"),
        (data.replace(b"minor 4", b"minor 1"), "version 1.1"),
        (data.replace(b"minor 4", b"minor 6"), "version 1.6"),
        (b"\x01pulseq\x02" + bytes(40), "binary Pulseq file (.bseq)"),
    ):
        (tmp_path / "f.seq").write_bytes(content)
        assert message in sparkling("check", "f.seq", "--hardware", "prisma-3t", status=2).stderr


@settings(max_examples=150)
@given(
    st.integers(0, 10**6),
    st.sampled_from(["", "-1", "0", "nan", "1e99", "99999999999", "0.5", "x", "7 7", "\n"]),
)
def test_any_damaged_word_gives_a_verdict_or_a_clear_error(ours, position, word):
    text = ours.read_text()
    words = list(re.finditer(r"\S+", re.sub(r"#.*", lambda m: " " * len(m[0]), text[: text.index("[SHAPES]") + 80])))
    hit, path = words[position % len(words)], ours.with_name("damaged.seq")
    path.write_text(text[: hit.start()] + word + text[hit.end() :])
    try:
        verdict = check_sequence(path, PRISMA)
    except InputError as error:
        assert "damaged.seq" in str(error)  # noqa: PT017
    else:
        json.dumps(verdict.as_dict(), allow_nan=False)
        assert word == hit[0] or verdict["signature"].status == "failed"


def test_a_real_scan_s_sequence_is_read_as_pydisseqt_reads_it(public_data):
    path = public_data / "siemens_gre_phantom.seq"
    sequence, gradient = played(path)
    verdict = check_sequence(path, PRISMA, per_axis=True)
    assert verdict.passed
    assert verdict["gradient"].value == pytest.approx(1e3 * abs(gradient).max())
    assert check_sequence(path, PRISMA)["slew"].value == pytest.approx(
        np.linalg.norm(np.diff(gradient, axis=0), axis=1).max() / RASTER
    )
    k_space = KSpace(np.zeros(3))
    for block in PulseqFile(path).blocks():
        if (k := k_space.follow(block)) is not None and block.number % 50 < 5:
            times = np.array([k_space.excited_at, *(block.start + block.adc.times)]) / 1e9
            np.testing.assert_allclose(k, moments(sequence, times).cumsum(0), atol=1e-6)
