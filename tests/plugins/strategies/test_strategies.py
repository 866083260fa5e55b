import numpy as np
import pytest
from hypothesis import given, strategies as st

from references import peak_gradient, peak_slew
from small import volume_protocol
from sparkling_core import InputError, design
from sparkling_plugins.sphere_partition import zones_for
from sparkling_plugins.strategies.vd_stack import apportion

CUBE = {"geometry.fov_mm": [200] * 3, "geometry.matrix": [48] * 3}


@pytest.mark.parametrize("strategy", ["stack", "vd-stack", "cones", "full-3d"])
@pytest.mark.parametrize("density", ["uniform", "cutoff-decay", "capped-decay"])
@pytest.mark.parametrize("echo_fraction", [0, 0.3, 0.5])
def test_every_strategy_gives_playable_shots_through_their_echo_points(strategy, density, echo_fraction):
    overrides = {"strategy.name": strategy, "density.name": density, "readout.echo_fraction": echo_fraction}
    protocol = volume_protocol(overrides | {"geometry.fov_mm": [192, 150, 60], "optimizer.steps": 4})
    k = design(protocol).k
    assert k.shape == (24, 129, 3)
    assert peak_gradient(k) <= 0.04
    assert peak_slew(k) <= 180
    assert (abs(k) <= protocol.geometry.kmax * (1 + 1e-9)).all()
    assert not k[:, protocol.echo_index, : 2 if "stack" in strategy else 3].any()


def test_a_stack_has_the_same_shots_on_every_cartesian_plane():
    planes = design(volume_protocol({"strategy.name": "stack"})).k.reshape(12, 2, -1, 3)
    assert (planes[..., :2] == planes[0, ..., :2]).all()
    np.testing.assert_allclose(planes[..., 2].mean((1, 2)) * 0.096, np.arange(-6, 6), atol=1e-12)


def test_a_golden_stack_turns_each_plane():
    overrides = CUBE | {"strategy.name": "stack", "strategy.rotation": "golden", "readout.shots": 96}
    planes = design(volume_protocol(overrides)).k.reshape(48, -1, 3) @ [1, 1j, 0]
    turns = np.angle((planes[1:] * planes[:-1].conj()).sum(1), deg=True)
    np.testing.assert_allclose(turns, 137.508, atol=0.2)


def test_a_stack_can_skip_planes_outside_its_centre():
    overrides = {
        "strategy.name": "stack",
        "strategy.plane_step": 3,
        "strategy.centre_planes": 4,
        "readout.shots": 7,
    }
    np.testing.assert_allclose(
        design(volume_protocol(overrides)).k[:, 0, 2] * 0.096, [-6, -3, -2, -1, 0, 1, 3], atol=1e-12
    )


def test_a_stack_needs_equal_planes():
    with pytest.raises(InputError, match="Use 24 or 36"):
        design(volume_protocol({"strategy.name": "stack", "readout.shots": 30}))


@pytest.mark.parametrize("matrix_z", [15, 16])
def test_a_spherical_stack_follows_the_mass_of_each_plane(matrix_z):
    overrides = {"strategy.name": "vd-stack", "density.name": "uniform", "readout.shots": 101}
    protocol = volume_protocol(overrides | {"geometry.matrix": [48, 48, matrix_z]})
    k = design(protocol).k / protocol.geometry.kmax
    heights, counts = np.unique(k[:, 0, 2], return_counts=True)
    assert counts.sum() == 101
    np.testing.assert_allclose(counts, 101 * (1 - heights**2) / (1 - heights**2).sum(), atol=1.01)
    for height in heights:
        np.testing.assert_array_equal(k[k[:, 0, 2] == height, :, :2], k[k[:, 0, 2] == -height, :, :2])
    assert np.quantile(np.linalg.norm(k, axis=-1), 0.99) < 1.1


def test_a_spherical_stack_keeps_a_lopsided_density_lopsided(tmp_path):
    np.save(tmp_path / "d.npy", np.ones((2, 2, 2)) * [1, 3])
    overrides = {"strategy.name": "vd-stack", "density.name": "file", "density.path": str(tmp_path / "d.npy")}
    heights = design(volume_protocol(overrides | {"readout.shots": 44})).k[:, 0, 2]
    assert ((heights < 0).sum(), (heights > 0).sum()) == (10, 30)


@given(st.lists(st.floats(0.01, 10), min_size=2, max_size=20), st.integers(1, 500), st.booleans())
def test_apportioned_shots_sum_exactly(half, total, mirrored):
    masses = np.array([*half[:0:-1], *half])
    counts = apportion(masses, total, mirrored=mirrored)
    assert counts.sum() == total
    assert counts.min() >= 0
    assert abs(counts - total * masses / masses.sum()).max() < 1.5
    assert not mirrored or (counts == counts[::-1]).all()


@pytest.mark.parametrize("echo_fraction", [0, 0.5])
def test_cones_keep_to_their_sectors_and_are_copies_turned_about_z(echo_fraction):
    overrides = {
        "strategy.name": "cones",
        "readout.shots": 60,
        "readout.duration_ms": 5.12,
        "optimizer.steps": 40,
    }
    k = design(volume_protocol(CUBE | overrides | {"readout.echo_fraction": echo_fraction})).k
    first = 0
    for zone in zones_for(60, symmetric=echo_fraction == 0.5):
        outer = k[first][np.linalg.norm(k[first], axis=-1) > 50]
        assert (zone.first_contains(outer) | zone.first_contains(-outer)).mean() > 0.9
        shots = k[first : first + zone.shots]
        np.testing.assert_allclose(
            shots @ [1, 1j, 0], np.exp(1j * zone.azimuths)[:, None] * (shots[0] @ [1, 1j, 0]), atol=2
        )
        first += zone.shots


@pytest.mark.parametrize("strategy", ["cones", "full-3d"])
def test_volumes_reach_the_radial_profile_of_their_density(strategy):
    overrides = {
        "strategy.name": strategy,
        "readout.shots": 60,
        "readout.duration_ms": 5.12,
        "optimizer.steps": 40,
    }
    radius = np.linalg.norm(design(volume_protocol(CUBE | overrides)).k, axis=-1) / 120
    # The integral of r² up to the cutoff of 0.25, and of 0.25² beyond it.
    edges = np.array([0.25, 0.5, 0.75])
    expected = (0.25 / 3 + edges - 0.25) / (0.25 / 3 + 0.75)
    np.testing.assert_allclose([(radius < edge).mean() for edge in edges], expected, atol=0.04)
