"""The centre of k-space on a Cartesian grid, for each coil, from a reference scan or from the scan's own samples."""

import math

import numpy as np
import scipy

from sparkling_core import FloatArray
from sparkling_core.toolkit import BoolArray, ComplexArray, parallel_map
from sparkling_imaging.calibration.coils import peak
from sparkling_imaging.calibration.estimator import Calibration
from sparkling_imaging.calibration.smoothing import on_matrix
from sparkling_imaging.kspace.frame import CALIBRATION_PIXELS, taper
from sparkling_imaging.operators.linear import LinearOperator, Normal, Subspace
from sparkling_imaging.operators.off_resonance import fourier_operator
from sparkling_imaging.operators.solvers import conjugate_gradients, length
from sparkling_imaging.operators.weights import density_weights

#: Cells are used up to this share of the samples' radius, beyond which they lack neighbours.
_INNER = 0.8
#: A cell is sampled if a point's spectrum comes out this near to 1. Gaps are filled unless the second share are.
_SAMPLED, _MOST = 0.3, 0.97
_ITERATIONS, _NEWTON_STEPS = 12, 12
#: While gaps are filled: the RMS that the coils' images are scaled to, and where the maps' spectrum falls, in pixels.
_LEVEL, _MAP_PIXELS = 3, 4


def central_images(given: Calibration) -> tuple[ComplexArray, BoolArray]:
    """Return `(images, coils, *coarse matrix)`, and the cells in which their `spectra` hold."""
    if given.reference is not None:
        images = given.reference / np.float32(abs(given.reference).max() or 1)
        return images, taper(2 * radius(images.shape[2:], images.shape[2:])) > 0.9
    frame, matrix = given.frame if given.centre is None else given.centre(), given.matrix
    shape = tuple(min(n, 2 * CALIBRATION_PIXELS + 2) for n in matrix)
    pixels: FloatArray = frame.positions * np.array(matrix, np.float32)
    kept = np.flatnonzero(np.einsum("sa,sa->s", pixels, pixels) < CALIBRATION_PIXELS**2)
    frame, positions = frame.of_samples(kept), np.divide(pixels[kept], shape, dtype=np.float32)
    field_hz = None if given.field_hz is None else on_matrix(given.field_hz, shape)
    fourier = fourier_operator(positions, shape, field_hz, frame.times_s, 5e-3)
    weights, data = density_weights(positions, shape), frame.data / np.float32(peak(frame.data) or 1)
    inner = radius(shape) < _INNER * min(CALIBRATION_PIXELS, max(shape) / 2)
    if given.train and (basis := given.train.basis_of(frame)):  # Each component is an image.
        return fitted_components(fourier, basis.at_samples, weights, data).swapaxes(0, 1), inner
    [point] = _fitted(fourier, weights, np.ones((1, len(kept)), np.complex64))
    sampled = inner & (abs(spectra(point, len(shape)) - 1) < _SAMPLED)
    if sampled.sum() >= _MOST * inner.sum():
        return _fitted(fourier, weights, data)[None], inner
    images = _smooth_coils(fourier.normal(weights), fourier.adjoint(data * weights))
    return (images + _fitted(fourier, weights, data - fourier.forward(images)))[None], inner


def spectra(images: ComplexArray, dims: int) -> ComplexArray:
    axes = tuple(range(-dims, 0))
    return np.asarray(scipy.fft.fftshift(scipy.fft.fftn(scipy.fft.ifftshift(images, axes), None, axes, "ortho"), axes))


def radius(shape: tuple[int, ...], units: tuple[int, ...] | int = 1) -> FloatArray:
    """Return each cell's distance from the middle one."""
    steps = zip(shape, np.broadcast_to(units, len(shape)), strict=True)
    return np.asarray(np.sqrt(sum(np.ix_(*(((np.arange(n) - n // 2) / unit) ** 2 for n, unit in steps)))), np.float32)


def fitted_components(
    fourier: LinearOperator, basis: FloatArray, weights: FloatArray, data: ComplexArray
) -> ComplexArray:
    """Return each coil's images `(coils, components, …)` of a train's `basis` `(components, samples)`."""
    return _fitted(Subspace(fourier, basis), weights / (basis**2).sum(0), data)


def _fitted(operator: LinearOperator, weights: FloatArray, data: ComplexArray) -> ComplexArray:
    def fit(samples: ComplexArray) -> ComplexArray:
        normal, gridded = operator.normal(weights), operator.adjoint(samples * weights)
        return conjugate_gradients(normal, gridded, iterations=_ITERATIONS)

    return np.array(parallel_map(fit, list(data)))


def _smooth_coils(normal: Normal, gridded: ComplexArray) -> ComplexArray:
    """Return the coils' images as one image times smooth maps, which fills the gaps between their samples.

    That is nonlinear inversion, by the regularised Gauss-Newton method (Uecker et al., Magn Reson Med 60:674, 2008).
    """
    shape, scale = gridded.shape[1:], np.float32((length(gridded) or 1) / (_LEVEL * math.sqrt(gridded[0].size)))
    axes, prior = tuple(range(1, gridded.ndim)), scipy.fft.ifftshift((1 + (radius(shape) / _MAP_PIXELS) ** 2) ** -4)

    def smoothed(maps: ComplexArray) -> ComplexArray:
        return np.asarray(scipy.fft.ifftn(scipy.fft.fftn(maps, axes=axes) * prior, axes=axes))

    def back(seen: ComplexArray) -> ComplexArray:
        return np.concatenate([(seen * maps.conj()).sum(0, keepdims=True), smoothed(seen * image.conj())])

    def curvature(step: ComplexArray) -> ComplexArray:
        return np.asarray(back(normal(step[0] * maps + image * smoothed(step[1:]))) + damping * step)

    change = np.zeros((1 + len(gridded), *shape), np.complex64)
    image, maps = 1 + change[0], change[1:]
    for damping in np.float32(0.5) ** np.arange(_NEWTON_STEPS, dtype=np.float32):
        slope = back(gridded / scale - normal(image * maps)) - damping * change
        change += conjugate_gradients(curvature, slope, iterations=_ITERATIONS)
        image, maps = 1 + change[0], smoothed(change[1:])
    return np.asarray(image * maps * scale)
