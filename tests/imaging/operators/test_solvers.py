import cvxpy as cp
import numpy as np
import pytest

from scans import relative_error
from sparkling_imaging.operators.wavelets import by_filters, by_matrices
from sparkling_mri import Wavelets, conjugate_gradients, fista

RNG = np.random.default_rng(0)
MATRIX, DATA = (RNG.normal(size=(30, n, 2)) @ [1, 1j] for n in (12, 1))
GRIDDED = (MATRIX.conj().T @ DATA[:, 0]).astype(np.complex64)


def normal(image):
    return (MATRIX.conj().T @ (MATRIX @ image)).astype(np.complex64)


def noise(*shape):
    return (np.random.default_rng(1).normal(size=(*shape, 2)) @ [1, 1j]).astype(np.complex64)


def test_conjugate_gradients_reach_least_squares():
    found = conjugate_gradients(normal, GRIDDED, iterations=30)
    assert relative_error(found, np.linalg.lstsq(MATRIX, DATA[:, 0])[0]) < 1e-3


def test_fista_reaches_the_optimum_of_a_convex_solver():
    x, weight = cp.Variable(12, complex=True), 8
    cp.Problem(cp.Minimize(cp.sum_squares(MATRIX @ x - DATA[:, 0]) / 2 + weight * cp.norm1(x))).solve(cp.CLARABEL)
    assert 0 < (abs(x.value) < 1e-5).sum() < 12

    def shrink(image, step):
        return image * (1 - weight * step / np.maximum(abs(image), weight * step))

    assert relative_error(fista(normal, GRIDDED, shrink, iterations=200), x.value) < 1e-3


@pytest.mark.parametrize("shape", [(32, 32, 32), (21, 40, 9), (4, 5, 70)])
def test_the_wavelets_by_matrices_are_pywavelets(shape):
    image, arguments = noise(*shape), (np.float32(0.8), np.array([3, 15, 6]), 1)
    assert relative_error(by_matrices(image, *arguments), by_filters(image, *arguments)) < 1e-5
    assert relative_error(by_filters(image, *arguments), image) > 0.3


def test_axes_in_front_count_images():
    images = noise(2, 3, 20, 16)
    np.testing.assert_array_equal(Wavelets(0.5, 2)(images, 1)[1, 2], Wavelets(1)(images[1, 2], 0.5))
