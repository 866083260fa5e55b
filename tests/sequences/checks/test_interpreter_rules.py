"""What GE's and United Imaging's interpreters ask, rotations, nuclei and RF energy, on files that are typed here."""

import hashlib

import numpy as np
import pytest

from references import EXAMPLE_PNS, GAMMA
from small import profile
from sparkling_core import InputError
from sparkling_sequences import PulseqFile, check_sequence
from sparkling_sequences.pulseq.kspace import KSpace

GE, UIH, PRISMA = profile("mr750-3t"), profile("umr790-3t"), profile()
#: A list of extensions for TRID 1, for TRID 2, and for each of three rotations.
TRID_1, TRID_2, ABOUT_Z, ABOUT_X, EIGHTH_ABOUT_Z = range(1, 6)
EXTENSIONS = """[EXTENSIONS]
1 1 1 0
2 1 2 0
3 2 1 0
4 2 2 0
5 2 3 0

extension LABELSET 1
1 1 TRID
2 2 TRID

extension ROTATIONS 2
1 0.707107 0 0 0.707107
2 0.707107 0.707107 0 0
3 0.92388 0 0 0.382683"""
EVENTS = """[RF]
1 500 1 0 0 4 100 0 0 0 0 e
2 0 1 0 0 4 100 0 0 900 1.5 e
3 500 2 0 0 4 100 0 0 0 0 e
4 500 1 0 0 4 104 0 0 0 0 e
5 500 1 4 0 4 100 0 0 0 0 e

[GRADIENTS]
1 10000 0 0 1 0 0
2 -5000 0 0 1 0 0
3 0 0 0 1 0 0
4 10000 0 0 2 0 0
5 7000 0 0 3 0 0
6 10000 2500 0 1 0 0
7 10000 0 2500 1 0 384

[TRAP]
11 80000 100 200 100 0
12 -40000 100 200 100 0
13 0 100 200 100 0
14 80000 104 192 104 0

[ADC]
1 8 10000 100 0 0 0 0 0
2 8 10000 100 0 0 300 2 0
3 16 10000 100 0 0 0 0 0"""
SHAPES = [[0.25, 1, 1, 0.25], [0.25, 1, 0.999, 0.25], [-0.25, -1, -1, -0.25], [0, 0, 0.1, 0]]


def block(steps=100, rf=0, x=0, y=0, z=0, adc=0, ext=0):
    return steps, rf, x, y, z, adc, ext


def typed(path, blocks, events=EVENTS, shapes=SHAPES, *, rasters=(4, 2), revision=1, extensions=EXTENSIONS, defined=""):
    gradient, rf = rasters
    parts = [
        f"[VERSION]\nmajor 1\nminor 5\nrevision {revision}",
        f"[DEFINITIONS]\nAdcRasterTime 1e-07\nBlockDurationRaster {gradient}e-06\nGradientRasterTime {gradient}e-06\n"
        f"RadiofrequencyRasterTime {rf}e-06\n{defined}".strip(),
        "\n".join(["[BLOCKS]", *(" ".join(map(str, (n, *row))) for n, row in enumerate(blocks, 1))]),
        events,
        extensions,
        "[SHAPES]",
        *(f"shape_id {n}\nnum_samples {len(v)}\n" + "\n".join(map(str, v)) for n, v in enumerate(shapes, 1)),
    ]
    path.write_text("\n\n".join(filter(None, parts)) + "\n\n")
    return path


@pytest.fixture
def path(tmp_path):
    return tmp_path / "f.seq"


def instance(trid=TRID_1, rf=1, x=1, z=11, adc=1, steps=100, ext=0, wait=500):
    return [block(rf=rf, ext=trid), block(steps, x=x, z=z, adc=adc, ext=ext), block(wait)]


def test_what_may_vary_in_a_segment_passes(path):
    changes = [{"rf": 2}, {"x": 2}, {"x": 3}, {"x": 5}, {"z": 12}, {"z": 13}, {"adc": 2}, {"wait": 9}, {"ext": ABOUT_X}]
    blocks = instance() + [row for change in changes for row in instance(**change)] + instance(TRID_2, x=4, adc=0)
    verdict = check_sequence(typed(path, blocks), GE)
    assert verdict.passed
    assert verdict["segments"].status == "passed"


@pytest.mark.parametrize("hardware", [GE, PRISMA], ids=["ge", "siemens"])
@pytest.mark.parametrize(
    ("second", "note"),
    [
        (instance(x=4), "shape of the x gradient"),
        (instance(rf=3), "shape of the pulse"),
        (instance(rf=5), "shape of the pulse"),
        (instance(rf=4), "timing of the pulse"),
        (instance(z=14), "timing of the z gradient"),
        (instance(z=1), "timing of the z gradient"),
        (instance(adc=3), "timing of the ADC"),
        (instance(steps=101), "timing of the block's end"),
        (instance(adc=0), "other events"),
        (instance()[:2], "fewer blocks"),
        ([*instance(), block()], "more blocks"),
    ],
)
def test_one_trid_with_different_shapes_fails_on_every_profile(path, hardware, second, note):
    found = check_sequence(typed(path, instance() + instance(TRID_2) + second), hardware)["segments"]
    assert (found.status, found.value) == ("failed", 1)
    assert note in found.note
    assert found.where.block >= 7


def test_shapes_are_compared_also_after_an_instance_at_zero(path):
    assert check_sequence(typed(path, instance(x=3) + instance()), GE)["segments"].status == "warning"
    assert check_sequence(typed(path, instance(x=3) + instance() + instance(x=4)), GE)["segments"].status == "failed"
    assert check_sequence(typed(path, instance(z=13) + instance()), GE)["segments"].status == "passed"


@pytest.mark.parametrize(
    ("blocks", "note"),
    [
        (instance(trid=0), "does not start with a TRID"),
        ([block(), *instance()], "does not start with a TRID"),
        ([block(0, ext=TRID_1), block(x=6)], "not zero at a segment's start"),
        ([block(x=7, ext=TRID_1), block(0), *instance(TRID_2)], "not zero at a segment's end"),
        ([*instance(ext=ABOUT_Z), block(x=11, ext=ABOUT_X)], "second rotation"),
        ([block(z=11, ext=TRID_1), block(x=11, ext=ABOUT_X)], "also turn this block's z gradient"),
    ],
)
def test_the_rules_of_an_interpreter_that_plays_segments(path, blocks, note):
    found = check_sequence(typed(path, blocks), GE)["segments"]
    assert found.status == "failed"
    assert note in found.note
    assert "segments" not in check_sequence(path, PRISMA).named("failed")


def test_a_gradient_that_the_segment_s_rotation_leaves_alone_needs_none(path):
    blocks = [block(z=11, x=13, ext=TRID_1), block(x=11, ext=ABOUT_Z), block(y=11, ext=ABOUT_Z)]
    assert check_sequence(typed(path, blocks), GE)["segments"].status == "passed"


def test_segments_start_late_by_the_file_s_gap_or_the_given_one(path):
    typed(path, instance() + instance(TRID_2) + instance(), defined="SegmentGap 0.000117")
    for file, gap in ((PulseqFile(path), 117_000), (PulseqFile(path, segment_gap_us=0), 0)):
        blocks = list(file.blocks())
        assert [b.segment for b in blocks] == [1, None, None, 2, None, None, 1, None, None]
        assert [b.start for b in blocks[::3]] == [gap, 2_800_000 + 2 * gap, 5_600_000 + 3 * gap]
        assert file.duration_s == pytest.approx(8.4e-3 + 3e-9 * gap)
    assert check_sequence(path, GE)["segments"].status == "passed"
    slower = check_sequence(path, profile("mr750-3t", segment_gap_us=217))
    assert slower["segments"].status == "warning"
    assert slower["gradient"].where.time_ms < 0.217 + 0.4 + 0.101
    assert slower["gradient"].where.time_ms > 0.217 + 0.4


def test_the_nerve_rests_in_a_gap(path):
    """With a gap of 30 steps, as if a delay were there."""
    lobes = [block(x=11, ext=TRID_1), block(x=12, ext=TRID_1)] * 3
    no_segments = profile("mr750-3t", segment_gap_us=None)
    gaps = check_sequence(typed(path, lobes), profile("mr750-3t", segment_gap_us=120))["PNS"].value
    assert abs(gaps / check_sequence(path, no_segments)["PNS"].value - 1) > 0.01
    delays = check_sequence(typed(path, [row for lobe in lobes for row in (lobe, block(30))]), no_segments)["PNS"].value
    assert gaps == pytest.approx(delays, rel=1e-9)


@pytest.mark.parametrize(
    "defined", ["SegmentGap 117", "SegmentGap", "GyromagneticRatio 11.262", "GyromagneticRatio nan"]
)
def test_a_definition_in_another_unit_is_refused(path, defined):
    with pytest.raises(InputError, match=f"defines {defined.split()[0]} as .* should be one number"):
        PulseqFile(typed(path, instance(), defined=defined))


def test_a_file_for_another_nucleus_is_converted_with_its_own_ratio(path):
    protons = check_sequence(typed(path, instance()), GE)
    typed(path, instance(), defined="GyromagneticRatio 11262000")
    sodium = check_sequence(path, GE)
    for name in ("gradient", "slew", "PNS", "peak B1", "B1 RMS"):
        assert sodium[name].value == pytest.approx(protons[name].value * 42.576 / 11.262)
    assert (sodium["nucleus"].status, protons.passed, sodium.passed) == ("passed", True, False)
    for ratio, status, used in ((11.262, "passed", 11.262), (17.235, "warning", 11.262), (6.536, "warning", 6.536)):
        verdict = check_sequence(path, profile("mr750-3t", gamma_mhz_per_t=ratio))
        assert (verdict["nucleus"].status, verdict["peak B1"].value) == (status, pytest.approx(500 / used))


def on_10_us(path, blocks, events, shapes=(), **options):
    return typed(path, blocks, events, shapes, rasters=(10, 1), **options)


@pytest.mark.parametrize("over", [0, 1])
@pytest.mark.parametrize("event", ["pulse", "timed pulse", "gradient", "ADC"])
def test_united_imaging_s_event_lengths(path, event, over):
    count = {"gradient": 29_999, "ADC": 10_239}.get(event, 4095) + over
    row, events = {
        "pulse": (block(500, rf=1), "[RF]\n1 50 1 0 0 4 100 0 0 0 0 e"),
        "timed pulse": (block(1000, rf=1), "[RF]\n1 50 1 0 2 4 100 0 0 0 0 e"),
        "gradient": (block(30_000, x=1), "[GRADIENTS]\n1 100 0 0 1 0 0"),
        "ADC": (block(1100, adc=1), f"[ADC]\n1 {count} 1000 100 0 0 0 0 0"),
    }[event]
    on_10_us(path, [row], events, [np.ones(count), 2 * np.arange(count)], revision=0, extensions="")
    assert check_sequence(path, UIH)["event lengths"].value == over


@pytest.mark.parametrize(
    ("options", "passes"),
    [
        ({}, True),
        ({"revision": "0post1"}, True),
        ({"revision": 1}, False),
        ({"defined": "RequiredExtensions ROTATIONS"}, False),
        ({"extensions": EXTENSIONS}, False),
    ],
)
def test_a_file_that_is_newer_than_the_interpreter_fails(path, options, passes):
    on_10_us(path, [block()], "", **{"revision": 0, "extensions": ""} | options)
    assert check_sequence(path, UIH).named("failed") == ([] if passes else ["Pulseq version"])
    assert check_sequence(path, profile("umr790-3t", pulseq_version="1.5.1")).passed


def test_b1_rms_is_the_largest_over_ten_seconds(path):
    """Pulses of 1 ms and 10 µT: a block, and a triangle on a time shape, which has a third of its energy."""
    events = "[RF]\n1 425.76 1 0 0 500 100 0 0 0 0 e\n2 425.76 2 0 3 500 100 0 0 0 0 e"
    shapes = [np.ones(1000), [0, 1, 0], [0, 500, 1000]]

    def rms(blocks, hardware=PRISMA):
        return check_sequence(on_10_us(path, blocks, events, shapes), hardware)["B1 RMS"]

    assert rms([block(10_000, rf=1)] * 5).value == pytest.approx(10 * np.sqrt(1 / 100))
    assert rms([block(10_000, rf=2)] * 5).value == pytest.approx(10 * np.sqrt(1 / 300))
    bursts = [block(100_000, rf=1)] * 7 + [block(1_000_000)] + [block(1000, rf=1)] * 40 + [block(3_000_000)]
    assert rms(bursts).value == pytest.approx(10 * np.sqrt(40e-3 / 10))
    assert [rms(bursts, profile(b1_rms_ut=limit)).status for limit in (None, 0.64, 0.63)] == [
        "not checked",
        "passed",
        "failed",
    ]


def sine(path, ext, hz=1000):
    """200 ms on x, at 10 mT/m."""
    wave = np.sin(2 * np.pi * hz * 1e-5 * (np.arange(20_000) + 0.5)).round(7)
    events = f"[GRADIENTS]\n1 {0.01 * GAMMA} 0 0 1 0 0\n\n[ADC]\n1 4000 40000 100 0 0 0 0 0"
    return on_10_us(path, [block(20_000, x=1, adc=1, ext=ext)], events, [wave])


def test_bands_hold_for_their_own_axes_after_a_rotation(path):
    band = {"centre_hz": 1000, "width_hz": 300}
    bands = [band | {"axes": ["y"], "gradient_mt_per_m": 4}, band | {"axes": ["z", "x"]}]
    hardware = profile(forbidden_bands=bands, band_gradient_mt_per_m=6)
    for ext, on_y, on_x in ((0, 0, 1), (ABOUT_Z, 1, 0), (EIGHTH_ABOUT_Z, 0.5**0.5, 0.5**0.5)):
        verdict = check_sequence(sine(path, ext), hardware)
        y, x = verdict["band 850–1150 Hz on y"], verdict["band 850–1150 Hz on x, z"]
        assert (y.value, x.value) == pytest.approx(10 / np.sqrt(2) * np.array([on_y, on_x]), abs=0.01)
        assert (y.status == "failed", x.status == "failed") == (on_y > 0, on_x == 1)
        assert "up to 7.07 mT/m" in y.note
    only_y = profile(forbidden_bands=bands[:1])
    assert "readouts in bands" in check_sequence(sine(path, 0), only_y).named("passed")
    assert "readouts in bands" not in check_sequence(sine(path, ABOUT_Z), only_y).named("passed")


def test_limits_and_pns_are_checked_after_a_rotation(path):
    events = f"[TRAP]\n1 {0.06 * GAMMA} 400 1000 400 0\n2 {0.06 * 2**0.5 * GAMMA} 400 1000 400 0"
    hardware = profile(pns=EXAMPLE_PNS)

    def checked(row):
        return check_sequence(on_10_us(path, [row], events), hardware, per_axis=True)

    plain, turned, on_y = map(
        checked, (block(180, x=1, y=1), block(180, x=1, y=1, ext=EIGHTH_ABOUT_Z), block(180, y=2))
    )
    for name in ("gradient", "slew", "PNS"):
        assert turned[name].value == pytest.approx(on_y[name].value, rel=1e-5)
        assert turned[name].value > 1.1 * plain[name].value
    assert [v[name].status for v in (plain, turned) for name in ("gradient", "slew")] == ["passed"] * 2 + ["failed"] * 2


def turned(vector, quaternion):
    """q v q*, written out."""
    w, *axis = np.array(quaternion) / np.linalg.norm(quaternion)
    return vector + 2 * np.cross(axis, np.cross(axis, vector) + w * vector)


def k_after_each_block(path):
    kspace, found = KSpace(np.zeros(3)), []
    for played in PulseqFile(path).blocks():
        kspace.follow(played)
        found.append(kspace.k)
    return np.array(found)


def test_k_follows_any_quaternion(path):
    quaternions = np.random.default_rng(0).normal(size=(5, 4))
    quaternions = (quaternions / np.linalg.norm(quaternions, axis=1, keepdims=True)).round(6)
    rows = [f"{n} " + " ".join(map(str, q)) for n, q in enumerate(quaternions, 1)]
    extensions = "\n".join(["[EXTENSIONS]", *(f"{n} 1 {n} 0" for n in range(1, 6)), "\nextension ROTATIONS 1", *rows])
    blocks = [row for n in range(1, 6) for row in (block(rf=1), block(x=11, y=12, z=14, ext=n))]
    area = np.array([80_000 * 300e-6, -40_000 * 300e-6, 80_000 * 296e-6])
    found = k_after_each_block(typed(path, blocks, extensions=extensions))[1::2]
    np.testing.assert_allclose(found, [turned(area, q) for q in quaternions], atol=1e-9)


def test_pulseq_s_own_example_of_rotations(public_data):
    angles = np.radians([0, 30, 45, 60, 90, 0])
    expected = 1.69492e6 * 590e-6 * np.stack([np.cos(angles), np.sin(angles), 0 * angles], 1)
    np.testing.assert_allclose(k_after_each_block(public_data / "rotations_radial.seq")[1::2], expected, atol=2e-3)


def test_a_short_readout_from_rest_is_measured_without_a_window_too(path):
    """It has nothing in the band, and all but nothing else than the frequencies beside it."""
    steps, hardware = 400, profile(forbidden_bands=[{"centre_hz": 1000, "width_hz": 100}])
    time = 1e-5 * (np.arange(steps) + 0.5)
    rows = [wave(2 * np.pi * hz * time) for hz in (960, 1000, 1040) for wave in (np.cos, np.sin)]
    rows = np.array([*rows, np.eye(steps)[0], np.eye(steps)[-1]])
    wave = np.sin(2 * np.pi * 750 * time)
    wave -= np.linalg.pinv(rows) @ (rows @ wave)
    wave /= abs(wave).max()
    hz = np.fft.rfftfreq(100_000, 1e-5)
    powers = (abs(np.fft.rfft(signal, 100_000)) ** 2 for signal in (wave, wave * np.hanning(steps)))
    plain, windowed = (100 * np.sqrt(power[abs(hz - 1000) <= 50].sum() / power.sum()) for power in powers)
    assert plain < 1 < 3 < windowed

    def checked(first):
        events = f"[GRADIENTS]\n1 100000 {first} 0 1 0 0\n\n[ADC]\n1 396 10000 20 0 0 0 0 0"
        return check_sequence(on_10_us(path, [block(steps, x=1, adc=1)], events, [wave.round(7)]), hardware)

    assert checked(0)["readouts in bands"].value == pytest.approx(plain, rel=0.3)
    assert "readouts in bands" not in checked(90_000).named("passed")


def test_a_trigger_that_ge_drops_fails(path):
    for channel, status in ((1, "passed"), (2, "failed")):
        table = EXTENSIONS.replace("5 2 3 0", "5 3 1 0") + f"\n\nextension TRIGGERS 3\n1 2 {channel} 0 100"
        assert check_sequence(typed(path, instance(ext=5), extensions=table), GE)["segments"].status == status


def test_a_shape_of_zeros_is_no_gradient_wherever_its_corners_lie(path):
    file = typed(path, [block(x=1, ext=TRID_1)], "[GRADIENTS]\n1 0 0 0 1 2 0", [[0, 0, 0], [0, 2.5, 2.5]])
    assert check_sequence(file, GE).passed


def test_a_file_for_parallel_transmission_is_named_as_such(path):
    with pytest.raises(InputError, match="parallel transmission"):
        PulseqFile(typed(path, instance(), EVENTS.replace(" e\n", " e 0 0\n")))


def test_a_signature_may_cover_the_last_line_end(path):
    text = typed(path, instance()).read_bytes()
    path.write_bytes(text + f"[SIGNATURE]\nType md5\nHash {hashlib.md5(text).hexdigest()}\n".encode())
    assert check_sequence(path, GE)["signature"].status == "passed"


@pytest.mark.parametrize(("wait", "ms"), [(2500, 0), (5000, 10)])
def test_a_spin_echo_forms_at_the_centre_of_k_space(path, wait, ms):
    events = EVENTS.replace("900 1.5 e", "0 0 r").replace("2 0 1 0 0 4", "2 1000 1 0 0 4")
    blocks = [block(rf=1, ext=TRID_1), block(2500), block(rf=2), block(wait), block(adc=1)]
    found = check_sequence(typed(path, blocks, events), GE)["spin echo"]
    assert (found.status, found.value) == ("warning" if ms else "passed", pytest.approx(ms, abs=0.01))
