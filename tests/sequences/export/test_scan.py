"""Frames, averages, slice order, oversampling, ramp sampling and other nuclei, in the written files."""

import numpy as np
import pytest
from scipy.spatial import KDTree

from references import acquisitions
from second_parser import Played
from small import run, slice_protocol, volume_protocol
from sparkling_core import InputError, Trajectory, design, export
from sparkling_tools.metrics import density_distance
from sparkling_tools.simulate import score
from sparkling_tools.summary import Summary


def gap_pixels(k, protocol):
    """Return the RMS distance from random points within 0.9 kmax to the nearest point of the shots."""
    dims, geometry = k.shape[-1], protocol.geometry
    probes = np.random.default_rng(0).uniform(-0.9, 0.9, (4000, dims))
    probes = probes[np.linalg.norm(probes, axis=1) < 0.9] * geometry.kmax * geometry.fov_m
    return np.sqrt(np.mean(KDTree(k.reshape(-1, dims) * geometry.fov_m).query(probes)[0] ** 2))


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["2d", "full-3d", "cones", "stack"])
def test_frames_follow_the_density_alone_and_fill_each_other_s_gaps(strategy):
    settings = {"strategy.name": strategy, "optimizer.steps": 40}
    volume = {"geometry.matrix": [48, 48, 12], "readout.shots": 12}
    single = slice_protocol(settings | {"readout.shots": 2}) if strategy == "2d" else volume_protocol(settings | volume)
    alone, series = design(single), design(single.replace({"readout.frames": 5}))
    frames = [series.frame(number) for number in range(5)]
    np.testing.assert_array_equal(frames[0].k, alone.k)
    assert max(map(density_distance, frames)) < 1.5 * density_distance(alone) + 0.01
    for before, frame in zip(frames, frames[1:] + frames[:1], strict=True):
        assert gap_pixels(np.concatenate([before.k, frame.k]), single) < 0.85 * gap_pixels(alone.k, single)


@pytest.mark.slow
def test_repetitions_take_the_frames_in_turn_and_add_little_to_the_files(tmp_path):
    protocol = slice_protocol({"readout.frames": 3, "sequence.slices": 1, "sequence.tr_ms": 20})
    made = run(protocol.replace({"sequence.repetitions": 7, "export.repeats": "full"}), tmp_path / "full")
    _, stored = acquisitions(tmp_path / "full/trajectory.mrd")
    assert [a.idx.repetition for a in stored] == np.repeat(range(7), 6).tolist()
    middles = (made.trajectory.k[:, 1:] + made.trajectory.k[:, :-1]) / 2 / 320
    np.testing.assert_allclose([a.traj for a in stored], np.tile(middles, (3, 1, 1))[:42], atol=1e-6)
    assert Summary.of_checked(made.trajectory, made.verdict).rows()["Time per volume"] == "0.12 s, 7 times"
    np.testing.assert_array_equal(Trajectory.load(tmp_path / "full/trajectory.npz").k, made.trajectory.k)
    sizes = {}
    for count in (3, 200):
        series = made.trajectory.with_settings({"sequence.repetitions": count, "export.repeats": "shared"})
        sizes[count] = export(series, tmp_path / f"{count}.mrd", "ismrmrd").paths[0].stat().st_size
    assert sizes[200] < 2 * sizes[3]
    with pytest.raises(InputError, match="would not play all"):
        protocol.replace({"sequence.repetitions": 2})


def test_a_design_with_frames_resumes_to_the_same_shots(tmp_path):
    protocol = slice_protocol({"readout.frames": 3})

    def interrupt(state):
        if state.fraction > 0.6:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        design(protocol, checkpoint=tmp_path / "c", progress=interrupt)
    np.testing.assert_array_equal(design(protocol, checkpoint=tmp_path / "c", resume=True).k, design(protocol).k)


@pytest.mark.parametrize(
    ("order", "expected"), [("interleaved", [0, 2, 1, 3]), ("ascending", [0, 1, 2, 3]), ("descending", [3, 2, 1, 0])]
)
def test_averages_and_the_order_of_slices(tmp_path, order, expected):
    run(slice_protocol({"sequence.slices": 4, "sequence.slice_order": order, "sequence.averages": 2}), tmp_path)
    played, (header, stored) = Played(tmp_path / "sequence.seq"), acquisitions(tmp_path / "trajectory.mrd")
    counters = [(average, line, slice_) for average in range(2) for line in range(6) for slice_ in expected]
    assert [tuple(adc.labels[name] for name in ("AVG", "LIN", "SLC")) for adc in played.adcs] == counters
    assert [(a.idx.average, a.idx.kspace_encode_step_1, a.idx.slice) for a in stored] == counters
    assert np.argsort(np.argsort([pulse.event.freq_offset for pulse in played.pulses[:4]])).tolist() == expected
    assert header.encoding[0].encodingLimits.average.maximum == 1


def test_an_oversampled_slab_is_encoded_wider_than_it_is_excited(tmp_path):
    made = run(volume_protocol({"geometry.slab_oversampling_percent": 30}), tmp_path / "wide")
    run(volume_protocol(), tmp_path / "plain")
    [encoding] = acquisitions(tmp_path / "wide/trajectory.mrd")[0].encoding
    spaces = [(space.matrixSize.z, space.fieldOfView_mm.z) for space in (encoding.encodedSpace, encoding.reconSpace)]
    assert spaces == [(16, 128), (12, 96)]
    wide, plain = (Played(tmp_path / name / "sequence.seq") for name in ("wide", "plain"))
    selections = [played.gradient[round(played.pulses[0].at / played.raster) + 5, 2] for played in (wide, plain)]
    assert selections[0] == pytest.approx(selections[1])
    assert design(made.trajectory.protocol).protocol.geometry == made.trajectory.protocol.geometry


UTE = {"sequence.excitation": "non-selective", "sequence.pulse_ms": 0.06, "sequence.flip_angle_deg": 4}
UTE |= {"readout.echo_fraction": 0, "readout.dwell_us": 2, "limits.start": "rest"}


def test_a_shot_from_rest_is_sampled_on_its_ramp_right_after_the_pulse(tmp_path):
    run(volume_protocol(UTE), tmp_path)
    played, (header, stored) = Played(tmp_path / "sequence.seq"), acquisitions(tmp_path / "trajectory.mrd")
    for pulse, adc in zip(played.pulses[1:], played.adcs, strict=True):
        assert 1e3 * (adc.at - pulse.at) - 0.03 == pytest.approx(header.sequenceParameters.TE[0])
        assert abs(played.gradient[round(pulse.at / played.raster) : round(adc.at / played.raster) + 1]).max() < 1
    assert header.sequenceParameters.TE[0] <= 0.1
    assert max(abs(acquisition.traj[:5]).max() for acquisition in stored) < 1e-6


def test_the_ramp_leaves_no_hole_around_the_centre():
    sizes = {"geometry.matrix": [128, 128], "readout.shots": 12, "readout.duration_ms": 5.12, "readout.dwell_us": 4}
    free = slice_protocol(sizes | {"readout.echo_fraction": 0, "optimizer.steps": 40})
    assert score(design(free.replace({"limits.start": "rest"}))).psnr_db > score(design(free)).psnr_db - 1


def test_sodium_needs_stronger_gradients_for_the_same_k(tmp_path):
    protocol = volume_protocol({"readout.nucleus": "23na", "readout.duration_ms": 2.56})
    verdict = run(protocol, tmp_path).verdict
    played = Played(tmp_path / "sequence.seq")
    assert verdict["gradient"].value == pytest.approx(np.linalg.norm(played.gradient, axis=1).max() / 11262, rel=1e-3)
    assert played.definitions["GyromagneticRatio"] == 11.262e6
    with pytest.raises(InputError, match="proton"):
        design(protocol.replace({"modules.fat-saturation": True}))
