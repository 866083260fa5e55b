"""The iterations. Each solves for x, given the normal operator AᴴWA and the gridded image AᴴWy."""

import math
from collections.abc import Callable

import numpy as np
import pywt

from sparkling_tools.nufft import ComplexArray

Operator = Callable[[ComplexArray], ComplexArray]

WAVELET, LEVELS = "sym8", 4


def conjugate_gradients(normal: Operator, gridded: ComplexArray, iterations: int) -> ComplexArray:
    """Least squares. Stopping early is its only regularisation."""
    from scipy.sparse.linalg import LinearOperator, cg

    def apply(vector: ComplexArray) -> ComplexArray:
        return normal(vector.reshape(gridded.shape)).ravel()

    operator = LinearOperator(shape=(gridded.size, gridded.size), matvec=apply, dtype=gridded.dtype)
    return np.asarray(cg(operator, gridded.ravel(), rtol=1e-4, maxiter=iterations)[0]).reshape(gridded.shape)


def fista(normal: Operator, gridded: ComplexArray, penalty: float, norm: float, iterations: int) -> ComplexArray:
    """Minimise ½‖Ax − y‖²_W + `penalty` · ‖wavelet details‖₁. `norm` bounds `normal`."""
    rng, axes = np.random.default_rng(0), tuple(range(gridded.ndim))
    image = ahead = gridded / np.float32(norm)
    pace = 1.0
    for _ in range(iterations):
        moved = ahead + (gridded - normal(ahead)) / np.float32(norm)
        # Moving the wavelets' grid at every step keeps its blocks out of the image.
        shift = rng.integers(2**LEVELS, size=gridded.ndim)
        previous, image = (
            image,
            np.roll(_shrunk(np.roll(moved, shift, axes), penalty / norm, LEVELS), -shift, axes),
        )
        before, pace = pace, (1 + math.sqrt(1 + 4 * pace**2)) / 2
        ahead = image + np.float32((before - 1) / pace) * (image - previous)
    return image


def operator_norm(normal: Operator, shape: tuple[int, ...]) -> float:
    """Estimate the largest eigenvalue by power iteration, with a margin as that comes from below."""
    vector = np.random.default_rng(0).standard_normal(shape, np.float32).astype(np.complex64)
    for _ in range(15):
        vector = normal(vector / _length(vector))
    return 1.1 * _length(vector)


def _length(vector: ComplexArray) -> float:
    # Not by BLAS, whose threads go on spinning while the next transform needs the cores.
    return math.sqrt(np.sum(abs(vector) ** 2))


def _shrunk(image: ComplexArray, threshold: float, levels: int) -> ComplexArray:
    """Soft-threshold the wavelet details. An odd axis gets a zero, which keeps the transform tight."""
    if not levels or not threshold or min(image.shape) < 4:
        return image
    bands = pywt.dwtn(np.pad(image, [(0, n % 2) for n in image.shape]), WAVELET, "periodization")
    for name, band in bands.items():
        if "d" in name:
            band *= 1 - np.float32(threshold) / np.maximum(abs(band), np.float32(threshold))
        else:
            bands[name] = _shrunk(band, threshold, levels - 1)
    return np.asarray(pywt.idwtn(bands, WAVELET, "periodization")[tuple(map(slice, image.shape))])
