"""The penalty on an image's wavelet details. An odd axis gets a zero, which keeps the transform tight."""

from functools import lru_cache, partial

import numpy as np

from sparkling_core import FloatArray
from sparkling_core.toolkit import ComplexArray, IntArray, in_pieces

WAVELET, LEVELS = "sym8", 4


class Wavelets:
    """The penalty λ‖Ψx‖₁ for `fista`, with Ψ the details of four levels of Symlet 8 wavelets.

    Their grid moves at every step, which keeps its blocks out of the image. It does so alike for each new instance.

    Args:
        weight: λ, on the scale of the image.
        dims: The image's axes, which are the last ones. Any in front count images. Default: all.
    """

    def __init__(self, weight: float, dims: int | None = None) -> None:
        self._weight, self._dims, self._rng = weight, dims, np.random.default_rng(0)

    def __call__(self, image: ComplexArray, step: float) -> ComplexArray:
        shift = self._rng.integers(2**LEVELS, size=(dims := self._dims or image.ndim))
        shrink = partial(soft_thresholded, threshold=self._weight * step, shift=shift)
        if dims == image.ndim:
            return shrink(image)
        return np.reshape([shrink(part) for part in image.reshape(-1, *image.shape[-dims:])], image.shape)


def soft_thresholded(image: ComplexArray, threshold: float, shift: IntArray, levels: int = LEVELS) -> ComplexArray:
    """Shrink the details of the image as it is when rolled by `shift`, and roll it back."""
    if not levels or not threshold or min(image.shape) < 4:
        return image
    return (by_matrices if image.ndim == 3 else by_filters)(image, np.float32(threshold), shift, levels)


def by_filters(image: ComplexArray, threshold: np.float32, shift: IntArray, levels: int) -> ComplexArray:
    import pywt

    axes = tuple(range(image.ndim))
    bands = pywt.dwtn(np.pad(np.roll(image, shift, axes), [(0, n % 2) for n in image.shape]), WAVELET, "periodization")
    for name, band in bands.items():
        if "d" in name:
            band *= 1 - threshold / np.maximum(abs(band), threshold)
        else:
            bands[name] = soft_thresholded(band, float(threshold), 0 * shift, levels - 1)
    shrunk: ComplexArray = pywt.idwtn(bands, WAVELET, "periodization")[tuple(map(slice, image.shape))]
    return np.roll(shrunk, -shift, axes)


def by_matrices(image: ComplexArray, threshold: np.float32, shift: IntArray, levels: int) -> ComplexArray:
    """The same by a matrix product along each axis. At a volume's sizes that is many times faster, and on all cores."""
    matrices = [np.roll(_analysis(n), -by, 0) for n, by in zip(image.shape, shift, strict=True)]
    values: FloatArray = np.ascontiguousarray(image, np.complex64).view(np.float32)
    # Each product takes the first axis and appends the new one, which leaves the real and imaginary part in front.
    for matrix in matrices:
        values = values.reshape(len(matrix), -1).T @ matrix
    real, imaginary = values.reshape(2, *(matrix.shape[1] for matrix in matrices))
    corner = tuple(slice(n // 2) for n in real.shape)
    coarse = soft_thresholded(real[corner] + 1j * imaginary[corner], float(threshold), 0 * shift, levels - 1)

    def shrink(real: FloatArray, imaginary: FloatArray) -> None:
        kept = 1 - threshold / np.maximum(np.sqrt(real**2 + imaginary**2), threshold)
        real *= kept
        imaginary *= kept

    in_pieces(shrink, real, imaginary)
    real[corner], imaginary[corner] = coarse.real, coarse.imag
    del real, imaginary
    for matrix in reversed(matrices):
        values = matrix @ values.reshape(-1, matrix.shape[1]).T
    return values.reshape(*image.shape[:-1], -1).view(np.complex64)


@lru_cache(32)
def _analysis(length: int) -> FloatArray:
    """Return, for each point of a line, its approximation coefficients and then its details."""
    import pywt

    return np.hstack(pywt.dwt(np.eye(length, length + length % 2), WAVELET, "periodization"), dtype=np.float32)
