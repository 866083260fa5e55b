import numpy as np
import pytest

from references import energy, peak_gradient, peak_slew
from small import slice_protocol, volume_protocol
from sparkling_core import Job, Protocol, Registry, design


def distance_to_target(protocol):
    job = Job(protocol, Registry())
    target = job.target(job.sampling(), (32, 32))
    axes = [(np.arange(32) + 0.5) * k / 16 - k for k in target.kmax]
    centres = np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, 2)
    masses = target.masses.ravel()
    own = masses @ np.linalg.norm(centres[:, None] - centres, axis=-1) @ masses / 2
    return energy(design(protocol).k.reshape(-1, 2), target) - own


@pytest.mark.parametrize(
    "overrides",
    [
        {},
        {"backend.boundary": "open"},
        {"backend.name": "direct"},
        {"backend.kernel": "euclidean"},
        {"optimizer.method": "published"},
        {"optimizer.method": "published", "backend.name": "direct"},
        {"optimizer.method": "published", "backend.kernel": "coulomb", "projector.name": "admm"},
    ],
    ids=str,
)
def test_the_descent_takes_the_papers_energy_far_below_that_of_spokes(overrides):
    protocol = slice_protocol({"readout.shots": 4, "optimizer.steps": 40} | overrides)
    assert distance_to_target(protocol) < 0.1 * distance_to_target(protocol.replace({"optimizer.steps": 0}))


@pytest.mark.parametrize("preset", ["2d-7t", "2d-7t-uniform", "2d-7t-spiral"])
def test_the_2d_presets_use_their_limits_and_keep_to_them(preset):
    trajectory = design(Protocol.load(preset))
    assert trajectory.k.shape[1:] == (3073, 2)
    assert 0.99 * 200 < peak_slew(trajectory.k) <= 200
    # At 10 µs, a pixel from sample to sample binds before 40 mT/m does.
    assert 0.99 < peak_gradient(trajectory.k) * 42.576e6 * 10e-6 * 0.2 <= 1


def test_the_seed_decides_the_result_and_the_thread_count_does_not(monkeypatch):
    monkeypatch.setattr("sparkling_core._support.threads.POINTS_PER_THREAD", 1)
    protocol, results = volume_protocol({"readout.shots": 50}), []
    for threads in ("1", "3"):
        monkeypatch.setenv("SPARKLING_THREADS", threads)
        results.append(design(protocol).k)
    np.testing.assert_array_equal(*results)
    assert abs(design(protocol.replace({"optimizer.seed": 1})).k - results[0]).max() > 1


@pytest.mark.parametrize("strategy", ["full-3d", "vd-stack"])
def test_progress_rises_to_one(strategy):
    seen = []
    trajectory = design(volume_protocol({"strategy.name": strategy}), progress=seen.append)
    fractions = [state.fraction for state in seen]
    assert fractions == sorted(fractions)
    assert fractions[-1] == pytest.approx(1)
    assert len(seen) == sum(len(level.movement_per_m) for level in trajectory.history)
