"""Our sequences, as pydisseqt and the ismrmrd package read them."""

import hashlib
import shutil
import subprocess
from pathlib import Path

import ismrmrd
import numpy as np
import pypulseq as pp
import pytest

from references import GAMMA, RASTER, acquisitions, encounters, moments, played
from small import profile, run, slice_protocol, volume_protocol
from sparkling_core import SparklingWarning, design, export

pytestmark = pytest.mark.filterwarnings("ignore:The ADC has")


def random_protocol(seed):
    rng = np.random.default_rng(seed)
    dims, long = (3 if seed % 3 == 2 else 2), seed % 4 == 1
    overrides = {
        "hardware": profile(axis_signs=rng.choice([1, -1], 3).tolist()),
        "geometry.fov_mm": rng.uniform(120, 320, dims).round(1).tolist(),
        "geometry.matrix": rng.integers(17, 40 if dims == 3 else 120, dims).tolist(),
        "readout.shots": 1 if seed % 5 == 0 else int(rng.integers(2, 7)),
        "readout.duration_ms": int(rng.integers(2200, 2600) if long else rng.integers(300, 600)) / 100,
        "readout.dwell_us": float(rng.choice([2, 2.5] if long else [2, 3.3, 4, 5, 7.7, 10])),
        "readout.echo_fraction": [0, 1, 0.5, float(rng.uniform())][min(seed % 6, 3)],
        "limits.gradient_mt_per_m": float(rng.uniform(20, 80)),
        "limits.slew_t_per_m_per_s": float(rng.uniform(60, 200)),
        "initializer.name": str(rng.choice(["radial", "cartesian", "spiral"][: 5 - dims])),
        "sequence.te_ms": "min" if seed % 2 else 40,
        "sequence.echoes": int(rng.integers(1, 3)),
        "sequence.shot_order": str(rng.choice(["sequential", "golden", "random"])),
        "optimizer.steps": 3,
    }
    if dims == 3:
        return volume_protocol(overrides | {"sequence.excitation": "non-selective" if seed % 2 else "selective"})
    return slice_protocol(overrides | {"sequence.slices": int(rng.integers(1, 4))})


def pulse_centres(sequence):
    return encounters(sequence, "rf").mean(1)


def assert_plays_its_mrd(protocol, paths, mrd):
    """Compare k, TE and the limits; return the acquisitions."""
    header, stored = acquisitions(mrd)
    geometry, remaining = protocol.geometry, iter(stored)
    for path in paths:
        sequence, gradient = played(path)
        assert np.linalg.norm(gradient, axis=1).max() <= protocol.max_gradient_t_per_m
        steps = np.diff(gradient, axis=0, prepend=0, append=0)
        assert np.linalg.norm(steps, axis=1).max() / RASTER <= protocol.max_slew_t_per_m_per_s
        centres = pulse_centres(sequence)
        for start, end in encounters(sequence, "adc"):
            acquisition, centre = next(remaining), centres[centres < start][-1]
            times = start + (np.arange(acquisition.number_of_samples) + 0.5) * protocol.dwell_s
            assert end == pytest.approx(times[-1] + protocol.dwell_s / 2, abs=1e-9)
            k = moments(sequence, [centre, *times]).cumsum(0) * protocol.hardware.axis_signs
            assert abs(k[:, : geometry.dims] * geometry.fov_m - acquisition.traj * geometry.matrix).max() < 0.03
            if geometry.dims == 2:
                assert abs(k[:, 2]).max() * 0.003 < 0.03  # The slice is rephased.
            te_ms = header.sequenceParameters.TE[acquisition.idx.contrast]
            assert start + protocol.echo_index * RASTER - centre == pytest.approx(te_ms / 1e3, abs=1e-9)
    assert next(remaining, None) is None
    return stored


@pytest.mark.parametrize("seed", range(18))
def test_a_second_reader_finds_the_mrd_s_k_within_the_limits(seed, tmp_path):
    protocol = random_protocol(seed)
    k = run(protocol, tmp_path).trajectory.k
    stored = assert_plays_its_mrd(protocol, [tmp_path / "sequence.seq"], tmp_path / "trajectory.mrd")
    assert seed % 4 != 1 or stored[0].number_of_samples > 8192
    for acquisition in stored:
        times = (np.arange(acquisition.number_of_samples) + 0.5) * protocol.dwell_s
        shot = k[acquisition.idx.kspace_encode_step_1]
        designed = np.array([np.interp(times, np.arange(len(shot)) * RASTER, axis) for axis in shot.T]).T
        np.testing.assert_allclose(acquisition.traj, designed / (2 * protocol.geometry.kmax), atol=1e-7)


@pytest.fixture(scope="module")
def multi_slice(tmp_path_factory):
    folder = tmp_path_factory.mktemp("multi-slice")
    settings = {
        "te_ms": 9,
        "tr_ms": 100.03,
        "slices": 5,
        "slice_gap_mm": 1,
        "dummy_scans": 2,
        "noise_scans": 2,
    }
    settings |= {"echoes": 2, "echo_spacing_ms": 4.5, "repetitions": 2, "name": "knee <b>&\n[BLOCKS] é"}
    run(slice_protocol({f"sequence.{key}": value for key, value in settings.items()}), folder)
    return folder


def test_slices_are_interleaved_at_an_exact_tr_with_their_flip_angle(multi_slice):
    sequence, _ = played(multi_slice / "sequence.seq")
    centres = pulse_centres(sequence).reshape(2 + 2 * 6, 5)
    np.testing.assert_allclose(np.diff(centres, axis=0), 0.10003, atol=1e-9)
    at_centres = sequence.sample(list(centres[0]))
    np.testing.assert_allclose(
        np.divide(at_centres.pulse.frequency, at_centres.gradient.z), [-8e-3, 0, 8e-3, -4e-3, 4e-3], atol=1e-7
    )
    assert at_centres.gradient.z[0] * 3e-3 == pytest.approx(4 / 2e-3, rel=1e-5)  # The pulse's bandwidth.
    middle = encounters(sequence, "rf")[1]
    assert np.degrees(sequence.integrate(list(middle)).pulse.angle[0]) == pytest.approx(25, rel=1e-3)


def test_every_kernel_has_the_same_net_moment(multi_slice):
    sequence, _ = played(multi_slice / "sequence.seq")
    areas = moments(sequence, pulse_centres(sequence))
    np.testing.assert_allclose(areas - areas[0], 0, atol=0.02)
    assert abs(areas[0, :2]).max() < 0.02
    assert areas[0, 2] * 3e-3 > 4


def test_rf_spoiling_is_quadratic_and_the_adc_follows_it(multi_slice):
    sequence = pp.Sequence()
    sequence.read(str(multi_slice / "sequence.seq"))
    phases = []
    for block in map(sequence.get_block, sequence.block_events):
        if block.rf is not None:
            phases.append(block.rf.phase_offset + np.pi * block.rf.freq_offset * block.rf.shape_dur)
        if block.adc is not None and phases:
            assert np.exp(1j * block.adc.phase_offset) == pytest.approx(np.exp(1j * phases[-1]), abs=1e-4)
    second_differences = np.diff(np.reshape(phases, (-1, 5)), 2, axis=0)
    np.testing.assert_allclose(np.exp(1j * second_differences), np.exp(1j * np.radians(117)), atol=1e-4)


def test_labels_and_counters_agree_and_are_unique(multi_slice):
    sequence = pp.Sequence(pp.Opts(rf_dead_time=100e-6, rf_ringdown_time=30e-6, adc_dead_time=20e-6))
    sequence.read(str(multi_slice / "sequence.seq"))
    assert sequence.check_timing() == (True, [])
    first = sequence.get_block(1).label.values()
    assert {(label.label, label.value) for label in first} == {
        (name, 0) for name in ("LIN", "SLC", "ECO", "REP", "NOISE")
    }
    labels, (_, stored) = (
        sequence.evaluate_labels(evolution="adc"),
        acquisitions(multi_slice / "trajectory.mrd"),
    )
    counters = [(a.idx.kspace_encode_step_1, a.idx.slice, a.idx.contrast, a.idx.repetition) for a in stored]
    assert counters[:2] == [(0, 0, 0, 0)] * 2
    assert counters[2:] == list(zip(*(labels[name][2:] for name in ("LIN", "SLC", "ECO", "REP")), strict=True))
    assert sorted(counters[2:]) == list(np.ndindex(6, 5, 2, 2))
    assert [a.is_flag_set(ismrmrd.ACQ_IS_NOISE_MEASUREMENT) for a in stored[:3]] == [True, True, False]
    assert sum(a.is_flag_set(ismrmrd.ACQ_LAST_IN_SLICE) for a in stored) == 10
    assert stored[-1].is_flag_set(ismrmrd.ACQ_LAST_IN_MEASUREMENT)
    assert {(a.idx.slice, a.position[2]) for a in stored[2:]} == {(i, 4 * i - 8) for i in range(5)}
    assert (stored[2].center_sample, stored[2].sample_time_us, list(stored[2].phase_dir)) == (
        128,
        10,
        [0, 1, 0],
    )


def test_definitions_header_and_signature(multi_slice):
    data = (multi_slice / "sequence.seq").read_bytes()
    signed, _, signature = data.partition(b"\n[SIGNATURE]")
    digest = hashlib.md5(signed).hexdigest()
    assert signature.split()[-1].decode() == digest
    definitions = dict(
        line.strip().split(" ", 1) for line in signed.decode().split("[DEFINITIONS]\n")[1].split("\n\n")[0].split("\n")
    )
    assert (definitions["FOV"], definitions["SliceGap"], definitions["Name"]) == (
        "0.2 0.2 0.019",
        "0.001",
        "knee__b____BLOCKS___",
    )
    assert "TE" not in definitions

    header, _ = acquisitions(multi_slice / "trajectory.mrd")
    stated = {parameter.name: parameter.value for parameter in header.userParameters.userParameterString}
    assert (stated["sequence_md5"], stated["trajectory_unit"]) == (digest, "normalised")
    assert header.measurementInformation.protocolName == "knee <b>& [BLOCKS] é"
    assert (header.sequenceParameters.TE, header.sequenceParameters.TR) == ([9, 13.5], [100.03])
    assert header.experimentalConditions.H1resonanceFrequency_Hz == 298_032_000
    space = header.encoding[0].reconSpace
    assert (space.matrixSize.x, space.matrixSize.z, space.fieldOfView_mm.y, space.fieldOfView_mm.z) == (
        64,
        1,
        200,
        3,
    )


def test_the_header_passes_the_schema_and_the_cpp_reader(multi_slice, tmp_path):
    schema = Path("/usr/share/ismrmrd/schema/ismrmrd.xsd")
    if not (schema.exists() and shutil.which("xmllint") and shutil.which("ismrmrd_test_xml")):
        pytest.skip("needs Debian's ismrmrd-schema, ismrmrd-tools and libxml2-utils")
    with ismrmrd.Dataset(str(multi_slice / "trajectory.mrd"), create_if_needed=False) as file:
        (tmp_path / "header.xml").write_bytes(file.read_xml_header())
    shutil.copy(multi_slice / "trajectory.mrd", tmp_path)
    for command in (
        ["xmllint", "--noout", "--schema", schema, "header.xml"],
        ["ismrmrd_test_xml", "header.xml"],
        ["ismrmrd_read_timing_test", "trajectory.mrd"],
    ):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr


def test_separate_exports_belong_together_and_can_be_in_cycles(tmp_path):
    trajectory = design(slice_protocol({"export.trajectory_unit": "cycles-per-fov"}))
    export(trajectory, tmp_path / "a.seq")
    export(trajectory, tmp_path / "a.mrd", "ismrmrd")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.mrd", "a.seq"]
    header, stored = acquisitions(tmp_path / "a.mrd")
    assert (tmp_path / "a.seq").read_text().split()[-1] in {p.value for p in header.userParameters.userParameterString}
    np.testing.assert_allclose(stored[0].traj, (trajectory.k[0, 1:] + trajectory.k[0, :-1]) / 2 * 0.2, atol=1e-5)


@pytest.mark.parametrize(
    ("dwell_us", "duration_ms", "samples", "segment"),
    [(2, 20.48, 10240, 5120), (2, 30.72, 15360, 7680), (2.3, 20, 8600, 4300)],
)
def test_a_long_adc_has_equal_segments_on_the_raster(tmp_path, dwell_us, duration_ms, samples, segment):
    run(
        slice_protocol({"readout.dwell_us": dwell_us, "readout.duration_ms": duration_ms, "readout.shots": 1}),
        tmp_path,
    )
    assert f"MaxAdcSegmentLength {segment} " in (tmp_path / "sequence.seq").read_text()
    assert acquisitions(tmp_path / "trajectory.mrd")[1][0].number_of_samples == samples


def test_dropped_samples_are_announced():
    with pytest.warns(SparklingWarning, match="The ADC has 256 samples: the last 1 "):
        design(slice_protocol({"readout.duration_ms": 2.57}))


def test_version_1_5_plays_the_same_k_in_pypulseq(tmp_path):
    protocol = slice_protocol({"export.pulseq_version": 1.5, "sequence.dummy_scans": 0})
    run(protocol, tmp_path)
    assert "minor 5" in (tmp_path / "sequence.seq").read_text()
    sequence = pp.Sequence()
    sequence.read(str(tmp_path / "sequence.seq"))
    stored = np.concatenate([a.traj for a in acquisitions(tmp_path / "trajectory.mrd")[1]])
    assert abs(sequence.calculate_kspace()[0][:2].T * 0.2 - stored * 64).max() < 0.03


def test_a_pulse_grows_to_stay_under_the_peak_b1(tmp_path):
    protocol = volume_protocol({"hardware": profile(peak_b1_ut=5), "sequence.flip_angle_deg": 40, "readout.shots": 1})
    run(protocol, tmp_path)
    sequence, _ = played(tmp_path / "sequence.seq")
    assert 4.9e-6 < sequence.sample([pulse_centres(sequence)[0]]).pulse.amplitude[0] / GAMMA <= 5e-6


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["stack", "vd-stack", "cones", "full-3d"])
def test_parts_play_alone_within_the_budget_and_their_counters_run_on(tmp_path, strategy):
    overrides = {"strategy.name": strategy, "sequence.dummy_scans": 3, "sequence.shot_order": "golden"}
    protocol = volume_protocol(overrides | {"export.max_file_mb": 0.085})
    run(protocol, tmp_path)
    parts = sorted(tmp_path.glob("*.seq"))
    assert len(parts) > 1
    assert parts[0].name == f"sequence-01of{len(parts):02}.seq"
    for part in parts:
        assert part.stat().st_size <= 85_000
        sequence, _ = played(part)
        assert (pulse_centres(sequence) < encounters(sequence, "adc")[0, 0]).sum() == 3 + 1
    stored = assert_plays_its_mrd(protocol, parts, tmp_path / "trajectory.mrd")
    assert len({(a.idx.kspace_encode_step_1, a.idx.kspace_encode_step_2) for a in stored}) == 24

    run(protocol.replace({"export.max_file_mb": 60}), tmp_path, force=True)
    assert [path.name for path in tmp_path.glob("*.seq")] == ["sequence.seq"]


def test_identical_planes_share_their_shapes(tmp_path):
    run(volume_protocol({"strategy.name": "stack"}), tmp_path)
    # Two shots on two axes, and the pulse's magnitude and phase.
    assert (tmp_path / "sequence.seq").read_text().count("\nshape_id") == 2 * 2 + 2
    stored = acquisitions(tmp_path / "trajectory.mrd")[1]
    assert [(a.idx.kspace_encode_step_2, a.idx.kspace_encode_step_1) for a in stored] == list(np.ndindex(12, 2))
