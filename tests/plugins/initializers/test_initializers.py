import numpy as np
import pytest
from scipy.spatial import SphericalVoronoi

from sparkling_core import InputError, Sampling
from sparkling_plugins.initializers.cartesian import Cartesian
from sparkling_plugins.initializers.radial import Radial
from sparkling_plugins.initializers.radial_grid import RadialGrid
from sparkling_plugins.initializers.sphere_tessellation import SphereTessellation
from sparkling_plugins.initializers.spiral import Spiral
from sparkling_plugins.sphere_partition import partition, zones_for


def sampling(shots, echo=100, dims=2):
    return Sampling(shots, 200, echo, 200, (64,) * dims, np.full(dims, 160.0), 5.0, 0.85)


def azimuths(points):
    return np.sort(np.round(np.arctan2(points[:, 1], points[:, 0]), 9) % (2 * np.pi))


@pytest.mark.parametrize("initializer", [Radial(), Radial(direction="alternating"), Spiral()])
@pytest.mark.parametrize(("shots", "echo", "ends"), [(7, 100, [0, -1]), (8, 100, [0, -1]), (6, 0, [-1]), (5, 200, [0])])
def test_arms_reach_the_edge_at_even_angles(initializer, shots, echo, ends):
    k = initializer.shots(sampling(shots, echo))
    assert not k[:, echo].any()
    tips = k[:, ends].reshape(-1, 2)
    np.testing.assert_allclose(np.linalg.norm(tips, axis=1), 1)
    np.testing.assert_allclose(np.diff(azimuths(tips)), 2 * np.pi / len(tips), atol=1e-6)


@pytest.mark.parametrize("shots", [7, 8])
def test_a_partial_echo_has_long_arms_all_around_and_short_ones_between(shots):
    k = Radial().shots(sampling(shots, 50))
    np.testing.assert_allclose(np.linalg.norm(k[:, 0], axis=1), 1 / 3)
    assert np.diff(azimuths(k[:, -1])).max() < 1.51 * 2 * np.pi / shots
    assert np.diff(azimuths(k[:, [0, -1]].reshape(-1, 2))).min() > 0.99 * np.pi / shots


def test_golden_spokes_advance_by_the_golden_angle():
    tips = Radial(angles="golden").shots(sampling(9))[:, -1]
    np.testing.assert_allclose(np.degrees(np.diff(np.arctan2(tips[:, 1], tips[:, 0]))) % 180, 111.246, atol=1e-3)


def test_a_spiral_makes_the_turns_asked_for():
    k = Spiral(turns=3).shots(sampling(1, 0))[0, 1:]
    angle = np.unwrap(np.arctan2(k[:, 1], k[:, 0]))
    np.testing.assert_allclose(np.linalg.norm(k, axis=1), angle / (6 * np.pi))


@pytest.mark.parametrize("dims", [2, 3])
def test_cartesian_lines_are_distinct_and_have_their_echo_at_kx_0(dims):
    k = Cartesian().shots(sampling(11, dims=dims))
    assert not k[:, 100, 0].any()
    assert not np.ptp(k[..., 1:], axis=1).any()
    assert len(np.unique(k[:, 100], axis=0)) == 11


@pytest.mark.parametrize("initializer", [Radial(), SphereTessellation()])
@pytest.mark.parametrize(("echo", "ends"), [(100, [0, -1]), (0, [-1])])
def test_3d_spokes_share_the_sphere_evenly(initializer, echo, ends):
    tips = initializer.shots(sampling(157, echo, 3))[:, ends].reshape(-1, 3)
    areas = SphericalVoronoi(tips).calculate_areas()
    assert areas.std() < 0.08 * areas.mean()


def test_the_radial_grid_has_distinct_spokes_and_needs_a_square():
    tips = RadialGrid().shots(sampling(25, dims=3))[:, [0, -1]].reshape(-1, 3)
    # With an odd side, the spokes in the plane itself are among them.
    assert len(np.unique(tips.round(6) + 0.0, axis=0)) == 50
    with pytest.raises(InputError, match="Use 25 or 36"):
        RadialGrid().shots(sampling(30, dims=3))


def test_an_initializer_says_when_it_has_no_shots_for_that_many_axes():
    with pytest.raises(InputError, match="makes 2D shots"):
        Spiral().shots(sampling(4, dims=3))


@pytest.mark.parametrize("regions", [1, 2, 3, 4, 7, 33, 100, 8020])
def test_regions_have_equal_areas(regions):
    zones = partition(regions)
    assert sum(zone.regions for zone in zones) == regions
    np.testing.assert_allclose([zone.solid_angle for zone in zones], 4 * np.pi / regions)


def test_random_directions_fall_into_each_region_equally_often():
    directions = np.random.default_rng(0).normal(size=(400_000, 3))
    np.testing.assert_allclose([zone.first_contains(directions).mean() for zone in partition(100)], 0.01, rtol=0.06)


def test_a_hundred_symmetric_shots_need_seven_designs_as_in_the_2020_paper():
    zones = zones_for(100, symmetric=True)
    assert len(zones) == 7
    assert sum(zone.shots for zone in zones) == 100


def test_symmetric_regions_and_their_opposites_tile_the_sphere():
    for shots in range(1, 300):
        last = zones_for(shots, symmetric=True)[-1]
        whole_hemisphere = last.shots == last.regions and last.bottom == pytest.approx(np.pi / 2)
        half_of_equator = 2 * last.shots == last.regions and last.top + last.bottom == pytest.approx(np.pi)
        assert whole_hemisphere or half_of_equator, shots
