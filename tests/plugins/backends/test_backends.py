import numpy as np
import pytest

from references import energy
from sparkling_core import InputError, Target
from sparkling_core.designing.frames import AmongNeighbours, among_neighbours
from sparkling_plugins.backends.direct import Direct
from sparkling_plugins.backends.fmm import Fmm
from sparkling_plugins.backends.keops import Keops
from sparkling_plugins.backends.mesh import Mesh

KMAX = np.array([100.0, 80.0, 60.0])
KERNELS = ["euclidean", "coulomb"]


def scene(dims, cells, count=300):
    """A Gaussian target, and points drawn from nearly the same, so that the two forces mostly cancel."""
    axes = np.ix_(*[(2 * np.arange(cells) + 1) / cells - 1] * dims)
    target = Target.of(np.exp(-sum(axis**2 for axis in axes) / (2 * 0.3**2)), KMAX[:dims])
    points = (np.random.default_rng(0).normal(size=(count, dims)) * 0.3).clip(-0.95, 0.95) * KMAX[:dims]
    points[:5] = 0  # All shots meet at the echo.
    return target, points


def error(force, reference):
    return np.linalg.norm(force - reference) / np.linalg.norm(reference)


@pytest.mark.parametrize("dims", [2, 3])
@pytest.mark.parametrize("kernel", KERNELS)
def test_direct_is_minus_the_gradient_of_the_energy(dims, kernel):
    target, points = scene(dims, 8, 30)
    force = Direct(attraction="exact", softening_cells=0.5).prepare(target, kernel).force(points)
    nudge = np.random.default_rng(1).normal(size=points.shape) * 1e-4
    up, down = (energy(points + sign * nudge, target, kernel, 0.5 * target.cell.mean()) for sign in (1, -1))
    assert -(force * nudge).sum() / len(points) == pytest.approx((up - down) / 2, rel=1e-5)


@pytest.mark.parametrize("dims", [2, 3])
@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("backend", [Mesh, Direct])
def test_the_net_force_converges_to_the_exact_sum_as_the_grid_is_refined(dims, kernel, backend):
    errors = []
    for cells in (16, 32, 64):
        target, points = scene(dims, cells)
        softening = {"softening_cells": cells / 16}  # The same length on every grid.
        exact = Direct(attraction="exact", **softening).prepare(target, kernel).force(points)
        errors.append(error(backend(**softening).prepare(target, kernel).force(points), exact))
    # Both are of second order, which gives 4 once the cells are well below the softening.
    assert errors[0] > 2 * errors[1]
    assert errors[1] > 3 * errors[2]
    assert errors[2] < 0.05


@pytest.mark.parametrize("dims", [2, 3])
def test_the_force_between_walls_over_the_density_undoes_a_displacement(dims):
    target = Target.of(np.ones((32,) * dims), KMAX[:dims])
    lattice = np.stack(np.meshgrid(*[(np.arange(32) + 0.5) / 16 - 1] * dims, indexing="ij"), -1).reshape(-1, dims)
    shift = np.zeros_like(lattice)
    shift[:, -1] = 0.005 * np.sin(np.pi * lattice[:, -1]) * KMAX[dims - 1]
    points, field = lattice * KMAX[:dims] + shift, Mesh().prepare(target, "coulomb")
    assert error(field.force(points) / field.density(points)[:, None], -shift) < 0.03


def test_the_mesh_looks_densities_up_as_the_target_does():
    target, points = scene(3, 10)
    points = np.concatenate([points[5:], [[500, -500, 1]]])
    np.testing.assert_allclose(Mesh().prepare(target, "coulomb").density(points), target.density_at(points), 1e-5)


def test_walls_refuse_the_euclidean_kernel():
    with pytest.raises(InputError, match="needs the Coulomb kernel"):
        Mesh(boundary="walls").prepare(scene(2, 8)[0], "euclidean")


@pytest.mark.parametrize("dims", [2, 3])
@pytest.mark.parametrize(
    ("backend", "kernel", "tolerance"),
    [(Keops, "euclidean", 1e-9), (Keops, "coulomb", 1e-9), (Fmm, "euclidean", 1e-4)],
)
@pytest.mark.parametrize("attraction", ["fft", "exact"])
@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.slow
def test_the_optional_backends_agree_with_direct(backend, kernel, tolerance, dims, attraction, capfd):
    if missing := backend.missing():
        pytest.skip(missing)
    target, points = scene(dims, 10, 1500)
    force = backend(attraction=attraction).prepare(target, kernel).force(points)
    assert error(force, Direct(attraction=attraction).prepare(target, kernel).force(points)) < tolerance
    assert not capfd.readouterr().out


@pytest.mark.parametrize("boundary", ["walls", "open"])
@pytest.mark.parametrize("cells", [(40, 40, 40), (17, 33, 21), (8, 9, 70)])
def test_sorting_the_points_into_tiles_changes_nothing_but_rounding(cells, boundary, monkeypatch):
    target, points = scene(3, 40, 5000)
    target, points[5:500] = target.resampled(cells), np.random.default_rng(1).uniform(-1.1, 1.1, (495, 3)) * KMAX
    plain = Mesh(boundary=boundary).prepare(target, "coulomb").force(points)
    monkeypatch.setattr("sparkling_plugins.backends.mesh.CACHED_CELLS", 100)
    monkeypatch.setattr("sparkling_core._support.threads.POINTS_PER_THREAD", 1)
    forces = []
    for threads in ("1", "3"):
        monkeypatch.setenv("SPARKLING_THREADS", threads)
        forces.append(Mesh(boundary=boundary).prepare(target, "coulomb").force(points))
    np.testing.assert_array_equal(*forces)
    assert error(forces[0], plain) < 1e-4


@pytest.mark.parametrize(("dims", "cached_cells"), [(2, 10**6), (3, 10**6), (3, 0)])
def test_fixed_frames_push_from_the_mesh_as_they_do_among_the_points(dims, cached_cells, monkeypatch):
    monkeypatch.setattr("sparkling_plugins.backends.mesh.CACHED_CELLS", cached_cells)
    target, points = scene(dims, 16)
    own, fixed = points[:100], points[100:].reshape(2, 100, dims)
    plain, field = AmongNeighbours(Mesh().prepare(target, "coulomb"), fixed), Mesh().prepare(target, "coulomb")
    assert among_neighbours(field, fixed) is field
    assert error(field.force(own), plain.force(own)) < 1e-5
