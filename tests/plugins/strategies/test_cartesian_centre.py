"""The Cartesian centre of `full-3d`, measured on the designed and the played k."""

import shutil
import sys

import numpy as np
import pytest

import gpu_stand_in
from references import EXAMPLE_PNS, band_share_db
from second_parser import Played
from small import profile, run, volume_protocol
from sparkling_core import InputError, Job, Registry, design
from sparkling_tools.simulate import score

CENTRE = {"strategy.cartesian_centre": True, "readout.shots": 40}
LONG = {"readout.duration_ms": 5.12}


def lines_of(k, protocol):
    """Return each shot's whole (ky, kz), after checking that it runs along that line through the disc's ball."""
    pixels, echo = k * protocol.geometry.fov_m, protocol.echo_index
    lines = pixels[:, echo, 1:].round()
    radius = min(np.linalg.norm(k[:, echo], axis=1).max() - 1, 0.55 * protocol.geometry.kmax[0])
    steps = int(np.argmax(k[0, echo:, 0] >= radius))
    window = pixels[:, echo - steps : echo + steps + 1]
    assert steps
    np.testing.assert_allclose(window[..., 1:] - lines[:, None], 0, atol=1e-9)
    np.testing.assert_allclose(window[..., 0] - window[0, -1, 0] * np.linspace(-1, 1, 2 * steps + 1), 0, atol=1e-9)
    assert len(np.unique(lines, axis=0)) == len(k)
    return lines.astype(int)


def nearest_missing_per_m(lines, protocol):
    lattice = {(y, z) for y in range(-13, 14) for z in range(-5, 6)} - set(map(tuple, lines))
    return np.linalg.norm(np.array(list(lattice)) / protocol.geometry.fov_m[1:], axis=1).min()


def test_the_played_lines_fill_a_disc_that_is_round_in_k_space(tmp_path):
    made = run(volume_protocol(CENTRE), tmp_path)
    protocol, played = made.trajectory.protocol, Played(tmp_path / "sequence.seq")
    lines, fov_m = lines_of(made.trajectory.k, protocol), protocol.geometry.fov_m
    assert nearest_missing_per_m(lines, protocol) >= np.linalg.norm(lines / fov_m[1:], axis=1).max() - 1e-9
    assert abs(lines[:, 0]).max() >= 2 * abs(lines[:, 1]).max()
    for line, pulse, adc in zip(lines, played.pulses[1:], played.adcs, strict=True):
        times = adc.at + (np.arange(adc.event.num_samples) + 0.5) * adc.event.dwell
        pixels = (played.area(times) - played.area(pulse.at + pulse.event.shape_dur / 2)) * fov_m
        middle = pixels[len(times) // 2 - 4 : len(times) // 2 + 4]
        np.testing.assert_allclose(middle.mean(0), [0, *line], atol=0.02)
        assert 0 < np.diff(middle[:, 0]).min() <= np.diff(middle[:, 0]).max() <= 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"readout.echo_fraction": 0.1},
        {"readout.echo_fraction": 0.85},
        {"readout.shots": 1},
        {"readout.shots": 250},
        {"geometry.slab_oversampling_percent": 30},
        {"limits.per_axis": True},
        {"limits.flow_compensation": True},
        {"limits.centre_passes": [0.15], "limits.start": "centre", "limits.end": "rest"},
        {"limits.avoid_resonances": True} | LONG,
        {"hardware": profile(pns=EXAMPLE_PNS), "limits.pns_percent": 40},
        {"hardware": "premier-3t", "readout.dwell_us": 4, "limits.flow_compensation": True},
        {"optimizer.method": "published"},
        {"optimizer.steps": 0},
        {"projector.name": "fista", "limits.avoid_resonances": True} | LONG,
        {"initializer.name": "cartesian"},
        {"initializer.name": "vd-spiral", "density.name": "auto"},
        {"initializer.name": "vd-spiral", "density.name": "auto", "hardware": "premier-3t", "readout.dwell_us": 4},
        {"initializer.name": "vd-spiral", "limits.avoid_resonances": True} | LONG,
        {"initializer.name": "tpi", "initializer.direction": "alternating"},
        {"density.support": "square", "readout.shots": 297},
    ],
    ids=lambda settings: " ".join(key.rpartition(".")[2] for key in settings),
)
def test_it_goes_with_the_other_settings(settings, tmp_path):
    made = run(volume_protocol(CENTRE | settings), tmp_path)
    k, protocol = made.trajectory.k, made.trajectory.protocol
    assert made.verdict.passed
    assert made.trajectory.shrinkage < 0.01
    assert (abs(k[:, protocol.echo_index]) <= made.trajectory.echo_reach).all()
    if len(k) > 1:
        lines_of(k, protocol)
    if protocol.limits.avoid_resonances:
        assert band_share_db(np.diff(k, axis=1), 1030, 1250) < -40
    if protocol.limits.centre_passes:
        np.testing.assert_array_equal(k[:, [0, 19, -1]], k[:, [64] * 3])


@pytest.mark.skipif(not shutil.which("g++"), reason="g++ is not installed")
def test_the_gpu_s_kernels_keep_to_the_lines(monkeypatch):
    for name, module in gpu_stand_in.modules().items():
        monkeypatch.setitem(sys.modules, name, module)
    protocol = volume_protocol(CENTRE | {"optimizer.steps": 2})
    on_host, on_device = design(protocol).k, design(protocol.replace({"backend.name": "cupy"})).k
    np.testing.assert_array_equal(lines_of(on_device, protocol), lines_of(on_host, protocol))
    assert np.median(abs(on_device - on_host)) < 0.1


def test_spaced_lines_surround_a_full_core_and_frames_fill_their_gaps():
    spaced = {"strategy.centre_spacing": [2, 1], "strategy.centre_core_lines": 15, "readout.frames": 2}
    series = design(volume_protocol(CENTRE | spaced))
    protocol, frames = series.protocol, [lines_of(series.frame(n).k, series.protocol) for n in range(2)]
    for parity, lines in enumerate(frames):
        radii = np.linalg.norm(lines / protocol.geometry.fov_m[1:], axis=1)
        assert np.count_nonzero(radii <= nearest_missing_per_m(lines, protocol)) >= 15
        assert set(lines[np.argsort(radii, kind="stable")[15:], 0] % 2) == {parity}
    assert nearest_missing_per_m(np.concatenate(frames), protocol) > 0.9 * radii.max()


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"readout.echo_fraction": 0}, "cartesian_centre needs .* readout.echo_fraction"),
        ({"readout.echo_fraction": 1}, "cartesian_centre needs .* readout.echo_fraction"),
        ({"limits.centre_passes": [0.52]}, "cartesian_centre needs .* limits.centre_passes"),
        ({"limits.start": "initial"}, "limits.start .* strategy.cartesian_centre"),
        ({"readout.shots": 400}, "cartesian_centre .* has 257 .* readout.shots = 400"),
        ({"readout.shots": 200, "strategy.centre_spacing": [2, 2]}, "centre_spacing = .2, 2."),
        ({"readout.echo_fraction": 0.04, "limits.start": "rest"}, "cartesian_centre needs"),
        ({"limits.slew_t_per_m_per_s": 5, "limits.end": "rest"}, "cartesian_centre .* limits.slew"),
        ({"strategy.centre_core_lines": 5}, "centre_core_lines, which needs"),
        ({"strategy.centre_core_lines": 40, "strategy.centre_spacing": [2, 1]}, "centre_core_lines = 40"),
        ({"strategy.cartesian_centre": False, "strategy.centre_spacing": [2, 1]}, "needs cartesian_centre"),
    ],
)
def test_what_cannot_work_is_refused_before_the_design(settings, named):
    with pytest.raises(InputError, match=named):
        design(volume_protocol(CENTRE | settings), progress=lambda state: pytest.fail("the design has begun"))


def test_what_a_projection_leaves_is_removed_without_leaving_the_lines():
    protocol = volume_protocol(CENTRE | LONG | {"limits.avoid_resonances": True}).resolved(registry := Registry())
    job = Job(protocol, registry)
    constraints = job.strategy._task(job).constraints
    rough = design(protocol).k + np.random.default_rng(0).normal(0, 0.003, (40, 513, 3))
    assert not constraints.met_by(constraints.snap(rough)).any()
    assert constraints.met_by(exact := constraints.enforce(rough)).all()
    assert np.linalg.norm(exact) > 0.7 * np.linalg.norm(rough)


def test_it_gives_a_better_image_than_shots_that_all_cross_k_0():
    protocol = volume_protocol({"readout.shots": 40, "density.name": "cutoff-decay", "optimizer.steps": 20})
    plain, centred = (score(design(protocol.replace(settings)), "head").psnr_db for settings in ({}, CENTRE))
    assert centred > plain
