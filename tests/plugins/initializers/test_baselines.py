import numpy as np
import pytest
from scipy.spatial import KDTree

from small import SLICE, VOLUME
from sparkling_core import Job, Protocol, Registry, design, export


def small(name, overrides=None):
    sizes = SLICE if name in ("radial", "spiral") else VOLUME
    sizes = {key: value for key, value in sizes.items() if key != "optimizer.steps"}
    return Protocol.load(f"baseline-{name}", sizes | (overrides or {}))


def initial(protocol):
    job = Job(protocol, Registry())
    return job.initial(job.sampling()), job.sampling()


@pytest.mark.parametrize("name", ["radial", "spiral", "stack-of-spirals", "radial-3d", "tpi", "poisson-lines"])
def test_each_exports_as_a_checked_sequence_that_reaches_the_edge(tmp_path, name):
    trajectory = design(small(name))
    assert export(trajectory, tmp_path / "sequence.seq").verdict.passed
    assert np.linalg.norm(trajectory.k / trajectory.protocol.geometry.kmax, axis=-1).max() > 0.97


@pytest.mark.parametrize("echo_fraction", [0, 0.5])
def test_the_spiral_is_playable_as_it_is_and_always_at_a_limit(echo_fraction):
    k, sampling = initial(small("spiral", {"readout.echo_fraction": echo_fraction, "readout.duration_ms": 10}))
    speed, bend = (np.linalg.norm(np.diff(k[0], n, axis=0), axis=1) for n in (1, 2))
    load = np.maximum(speed[1:] / sampling.speed, bend / sampling.acceleration)
    assert 0.95 < np.quantile(load, 0.02) <= load.max() <= 1
    assert not k[:, sampling.echo_index].any()


def test_the_spirals_turns_are_spaced_as_its_density_says():
    k, sampling = initial(small("spiral", {"readout.duration_ms": 10, "initializer.decay": 1.5}))
    arm = k[0, sampling.echo_index + 5 :] @ [1, 1j] / sampling.kmax[0]
    spacing = np.gradient(abs(arm), np.unwrap(np.angle(arm)))
    expected = np.maximum(abs(arm), 0.25) ** 1.5
    np.testing.assert_allclose(spacing / spacing[0], expected / expected[0], rtol=0.03)


def test_twisted_projections_keep_their_cone_their_speed_and_an_even_density():
    protocol = small("tpi", {"initializer.radial_fraction": 0.4, "readout.echo_fraction": 0, "readout.duration_ms": 20})
    k, sampling = initial(protocol)
    shots = k[:, 1:] / sampling.kmax
    radius = np.linalg.norm(shots, axis=-1)
    assert np.ptp(shots[..., 2] / radius, axis=1).max() < 1e-9
    steps = np.linalg.norm(np.diff(shots, axis=1), axis=-1)
    np.testing.assert_allclose(steps, steps.mean(), rtol=0.01)
    in_equal_volumes = np.histogram(radius[0] ** 3, np.linspace(0.4**3, 1, 6))[0]
    np.testing.assert_allclose(in_equal_volumes, in_equal_volumes.mean(), rtol=0.01)


def test_poisson_lines_are_straight_and_keep_their_distance():
    def gaps(overrides):
        protocol = small("poisson-lines", {"readout.shots": 100, "density.name": "uniform"} | overrides)
        k = design(protocol).k
        assert np.ptp(k[..., :2], axis=1).max() < 1e-6
        assert not abs(k[:, protocol.echo_index]).sum(1).min()
        return KDTree(k[:, 0, :2]).query(k[:, 0, :2], 2)[0][:, 1]

    hexagonal = np.sqrt(2 / np.sqrt(3) * np.pi * 62.5**2 / 100)
    assert gaps({}).min() > 0.6 * hexagonal
    assert gaps({"optimizer.steps": 0}).min() < 0.3 * hexagonal
