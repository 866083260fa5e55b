import numpy as np
import pytest
from scipy import fft

from sparkling_plugins.numerics.line_transforms import LineTransform
from sparkling_plugins.numerics.transposing import transpose

LENGTHS = [1, 2, 7, 30, 48, 104]


def lines(length, axis, kind):
    """37 lines fill the lanes once or twice, and then in part."""
    shape = (2, length, 37) if axis == 1 else (2, 37, length)
    values = np.random.default_rng(length).normal(size=(*shape, 2)) @ [1, 1j]
    return np.ascontiguousarray(values if kind is np.complex64 else values.real, kind)


@pytest.mark.parametrize("axis", [1, 2])
@pytest.mark.parametrize("length", LENGTHS)
def test_the_cosine_transform_is_scipys(length, axis):
    given, transform = lines(length, axis, np.float32), LineTransform(length, axis, cosine=True)
    transform.forward(given, result := np.empty_like(given))
    np.testing.assert_allclose(result, fft.dct(given.astype(float), axis=axis), atol=1e-4)
    transform.backward(result, result)
    np.testing.assert_allclose(result, given, atol=1e-5)


@pytest.mark.parametrize("axis", [1, 2])
@pytest.mark.parametrize("length", LENGTHS)
def test_a_padded_convolution_of_some_lines_is_numpys(length, axis):
    given = lines(length, axis, np.complex64)
    factors = np.random.default_rng(0).normal(size=(2, 2 * length + 1, 37)).astype(np.float32)
    LineTransform(2 * length + 1, axis).convolve(result := given.copy(), factors, slice(3, None))
    given, result = np.moveaxis(given, axis, 1), np.moveaxis(result, axis, 1)
    expected = np.fft.ifft(np.fft.fft(given.astype(complex), 2 * length + 1, 1) * factors, axis=1)[:, :length]
    np.testing.assert_allclose(result[..., 3:], expected[..., 3:], atol=1e-5)
    np.testing.assert_array_equal(result[..., :3], given[..., :3])


@pytest.mark.parametrize("kind", [np.float32, np.float64, np.complex64])
@pytest.mark.parametrize(("rows", "columns"), [(1, 40), (16, 16), (19, 35), (7, 9)])
def test_a_transpose_writes_its_corner_and_nothing_else(kind, rows, columns):
    source, target = np.arange(23 * 41).reshape(23, 41).astype(kind), np.full((43, 20), -1, kind)
    expected = target.copy()
    expected[:columns, :rows] = source[:rows, :columns].T
    transpose(source, target, rows, columns)
    np.testing.assert_array_equal(target, expected)
