"""What a design chooses for itself: the density `auto`, the spiral start, and whether to keep a start."""

from dataclasses import replace

import numpy as np
import pytest

from small import run
from sparkling_core import Density, Initializer, Job, Protocol, Registry, Trajectory, design
from sparkling_tools.metrics import density_distance
from sparkling_tools.simulate import Conditions, score

SPIRAL = {"initializer.name": "vd-spiral"}
VOLUME = {"geometry.matrix": [32, 32, 24], "geometry.fov_mm": [200, 200, 150], "readout.shots": 24}


def typed(changes=None):
    """A protocol as a user types it, with no density and no start."""
    return Protocol(
        hardware="prisma-3t",
        geometry={"matrix": [96, 96], "fov_mm": [200, 200]},
        readout={"shots": 6, "duration_ms": 5.12, "dwell_us": 5},
        limits={"gradient_mt_per_m": 40, "slew_t_per_m_per_s": 150},
        sequence={},
    ).replace(changes or {})


def chosen(changes=None):
    job = Job(typed(changes), Registry())
    return job.density.settled(job, job.strategy.density_sampling(job))


def psnr(changes=None):
    """With noise of 1 % in each sample of 5 µs."""
    return score(design(typed(changes)), "head", Conditions(noise=0.01 * 0.5**0.5)).psnr_db


@pytest.mark.parametrize(
    ("changes", "name"),
    [({}, "auto"), ({"density.cutoff": 0.3}, "cutoff-decay"), ({"density.decay": 3}, "cutoff-decay")],
)
def test_auto_is_the_density_of_a_protocol_that_has_none(changes, name):
    assert typed(changes).plugin(Density, Registry()).name == name


@pytest.mark.parametrize("scan", [{}, VOLUME], ids=["2D", "3D"])
@pytest.mark.parametrize(
    "less",
    [
        {"readout.shots": 3},
        {"readout.duration_ms": 2.56},
        {"limits.slew_t_per_m_per_s": 50},
        {"limits.gradient_mt_per_m": 8},
        {"readout.dwell_us": 16},
    ],
    ids=str,
)
def test_less_path_narrows_the_core(scan, less):
    assert chosen(scan | less).cutoff < 0.97 * chosen(scan).cutoff


def test_a_limit_on_stimulation_narrows_the_core():
    ge = {"hardware": "premier-3t", "readout.dwell_us": 4} | SPIRAL
    assert chosen(ge | {"limits.pns_percent": 40}).cutoff < 0.97 * chosen(ge).cutoff


def test_options_of_auto_that_are_set_stay():
    density = chosen({"density.name": "auto", "density.decay": 1.1})
    assert density.decay == 1.1
    assert density.cutoff < chosen().cutoff


@pytest.mark.slow
@pytest.mark.parametrize("start", [{}, SPIRAL], ids=["radial", "spiral"])
def test_the_choices_are_stored_and_shown_and_give_the_same_design_when_typed(start, tmp_path):
    run(typed(start), tmp_path / "out", report=True)
    stored = Trajectory.load(tmp_path / "out/trajectory.npz")
    keys = {key: value for key, value in stored.choices.items() if "." in key}
    assert keys.keys() >= {"density.cutoff", "density.decay", "density.core_decay"}
    assert f"auto, with cutoff {keys['density.cutoff']:g}" in (tmp_path / "out/report.html").read_text()
    np.testing.assert_array_equal(design(typed(start | {"density.name": "cutoff-decay"} | keys)).k, stored.k)


def test_a_stored_design_is_measured_against_the_density_that_it_chose():
    trajectory = design(typed())
    other = replace(trajectory, choices={**trajectory.choices, "density.cutoff": 1.0, "density.core_decay": 0.0})
    assert density_distance(other) > 2 * density_distance(trajectory)


@pytest.mark.parametrize("strategy", ["full-3d", "stack", "vd-stack", "cones", "poisson-lines"])
def test_each_strategy_has_a_choice(strategy):
    trajectory = design(typed(VOLUME | {"strategy.name": strategy, "readout.shots": 48, "optimizer.steps": 2}))
    assert 0.05 < trajectory.choices["density.cutoff"] < 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "floor_db"),
    [({}, 32.3), (SPIRAL, 35.6), (VOLUME, 33.7), (VOLUME | SPIRAL, 35.0)],
    ids=["2D", "2D spiral", "3D", "3D spiral"],
)
def test_the_image_keeps_its_quality(changes, floor_db):
    assert psnr(changes) > floor_db


@pytest.mark.slow
@pytest.mark.parametrize(("shots", "seeds"), [(3, 12), (12, 1)])
def test_auto_is_near_the_best_of_a_few_densities(shots, seeds):
    """Three shots vary by 0.5 dB and more from seed to seed."""

    def mean(density):
        return np.mean([psnr({"readout.shots": shots, "optimizer.seed": seed} | density) for seed in range(seeds)])

    grid = [mean({"density.cutoff": c, "density.decay": d}) for c in (0.15, 0.3, 0.55) for d in (2, 4)]
    assert mean({}) > max(grid) - 0.4 > min(grid) + 1


@pytest.mark.slow
@pytest.mark.parametrize("shots", [6, 9])
def test_the_spiral_start_is_near_the_best_of_a_few_spirals(shots):
    start = SPIRAL | {"readout.shots": shots}
    plain = start | {"optimizer.steps": 0}
    grid = [psnr(plain | {"initializer.cutoff": c, "initializer.decay": d}) for c in (0.2, 0.45, 0.7) for d in (2, 4)]
    assert psnr(start) > max(grid) - 0.1 > min(grid) + 1


def test_spirals_in_a_volume_are_playable_as_they_are_and_longer_than_designed_spokes():
    job = Job(typed(VOLUME | SPIRAL), Registry())
    k = job.initial(sampling := job.sampling())
    assert np.linalg.norm(np.diff(k, axis=1), axis=-1).max() <= sampling.speed
    assert np.linalg.norm(np.diff(k, 2, axis=1), axis=-1).max() <= sampling.acceleration
    spirals, spokes = (np.linalg.norm(np.diff(s, axis=1), axis=-1).sum() for s in (k, design(typed(VOLUME)).k))
    assert spirals > 1.1 * spokes


class Finished(Initializer):
    """A design that is already finished."""

    name = "finished"

    def shots(self, sampling):
        return (design(typed(SPIRAL | {"optimizer.steps": 0})).k / sampling.kmax).clip(-1, 1)


def test_a_descent_that_spoils_its_start_gives_it_back():
    registry = Registry(Finished)
    rough = {"initializer.name": "finished", "initializer.perturbation": 0.5, "optimizer.steps": 1}
    variants = {"optimizer.steps": 0, "initializer.perturbation": 0}, {}, {"optimizer.keep_better_start": False}
    start, kept, spoiled = (design(typed(rough | changes), registry=registry) for changes in variants)
    np.testing.assert_allclose(kept.k, start.k, atol=0.05)
    assert kept.choices["kept_starts"] == 1
    assert "kept_starts" not in spoiled.choices
    assert score(spoiled, "head").psnr_db < score(kept, "head").psnr_db - 1


def test_forbidden_bands_leave_the_centre_near_the_echo():
    scan = {"geometry.matrix": [192, 192], "readout.shots": 12, "readout.duration_ms": 15.36, "density.cutoff": 0.25}
    scan |= {"geometry.fov_mm": [240, 240]}

    def steps_from_echo(bands):
        protocol = typed(scan | {"limits.avoid_resonances": bands})
        central = np.linalg.norm(design(protocol).k / protocol.geometry.kmax, axis=-1) < 0.1
        return abs(central.nonzero()[1] - protocol.echo_index).mean()

    assert steps_from_echo(bands=True) < 2 * steps_from_echo(bands=False)
