"""Coil sensitivities as the eigenvectors of what the centre of k-space allows."""

from typing import Any

import numpy as np
import scipy
from pydantic import Field

from sparkling_core import FloatArray
from sparkling_core.toolkit import BoolArray, ComplexArray
from sparkling_imaging.calibration.centre import central_images, radius, spectra
from sparkling_imaging.calibration.coils import compression, covariance, maps_on_matrix
from sparkling_imaging.calibration.estimator import Calibration, CoilMapEstimator
from sparkling_imaging.calibration.smoothing import on_matrix
from sparkling_imaging.methods.low_pass import LowPass

#: By the number of axes: the radius of a patch of k-space in pixels, and the most voxels along an axis of the maps.
_PATCH, _FINEST = {2: 2.9, 3: 2.0}, {2: 64, 3: 32}
#: A singular vector is signal if it has this share of the first one's strength.
_SIGNAL = 0.02
_POWER_STEPS = 20
#: Whatever its eigenvalue, a voxel is kept if it has this share of the brightest one's signal.
_VISIBLE = 0.05


class Espirit(CoilMapEstimator):
    """ESPIRiT (Uecker et al. 2014), from a reference scan or the centre of k-space, cropped to the object."""

    name = "espirit"
    crop: float = Field(0.8, ge=0, lt=1, description="The eigenvalue below which a dark voxel is empty. 0 keeps all.")

    def estimate(self, calibration: Calibration) -> ComplexArray:
        (images, known), matrix = central_images(calibration), calibration.matrix
        if (kernel := _kernel(spectra(images, len(matrix)), known)) is None:
            return LowPass().estimate(calibration)
        shape = tuple(min(n, _FINEST[len(matrix)]) for n in matrix)
        first = np.array([on_matrix(image, shape) for image in images[0]])
        vectors, values = _eigenvectors(kernel, first)
        brightness = np.linalg.norm(first, axis=0)
        bright = scipy.ndimage.binary_dilation(brightness > _VISIBLE * brightness.max(), iterations=2)
        values[bright] = 1
        # An eigenvector's phase is free. The strongest virtual coil's is smooth, and the image's mean gets phase 0.
        strongest = np.tensordot(compression(covariance(vectors[:, bright]), 1)[0], vectors, 1)
        vectors = vectors * np.exp(-1j * np.angle(strongest))
        vectors *= np.exp(1j * np.angle(np.vdot(vectors, first)))
        maps = maps_on_matrix(vectors, matrix)
        if self.crop:
            maps *= on_matrix(scipy.ndimage.binary_fill_holes(values >= self.crop), matrix) > 0.5
        return maps


def _kernel(cells: ComplexArray, known: BoolArray) -> ComplexArray | None:
    """Return the convolution `(*offsets, coils, coils)` that projects each patch of k-space onto those that occur.

    It is None if there are too few patches, or no signal.
    """
    coils, dims, reach = cells.shape[1], known.ndim, int(_PATCH[known.ndim])
    patch = radius((2 * reach + 1,) * dims) <= _PATCH[dims]
    offsets, middles = np.argwhere(patch) - reach, np.argwhere(scipy.ndimage.binary_erosion(known, patch))
    if len(middles) < 2 * len(offsets) or not cells.any():
        return None
    places = tuple((middles[:, None] + offsets).T)
    gram: Any = sum((rows := each[:, *places].reshape(-1, len(middles))) @ rows.conj().T for each in cells)
    powers, basis = scipy.linalg.eigh(gram)
    basis = basis[:, powers > _SIGNAL**2 * powers[-1]]
    projector = (basis @ basis.conj().T).reshape(coils, len(offsets), coils, len(offsets)) / len(offsets)
    kernel = np.zeros((*[4 * reach + 1] * dims, coils, coils), np.complex64)
    np.add.at(kernel, tuple(np.moveaxis(offsets[:, None] - offsets + 2 * reach, 2, 0)), projector.transpose(1, 3, 0, 2))
    return kernel


def _eigenvectors(kernel: ComplexArray, start: ComplexArray) -> tuple[ComplexArray, FloatArray]:
    """In the image the convolution is a matrix for each voxel, which leaves the sensitivities as they are."""
    offsets = np.arange(len(kernel)) - len(kernel) // 2
    along_x, *others = (np.exp(2j * np.pi * np.outer(np.arange(n) - n // 2, offsets) / n) for n in start.shape[1:])
    for axis, waves in enumerate(others, 1):
        kernel = np.moveaxis(np.tensordot(waves.astype(np.complex64), kernel, (1, axis)), 0, axis)
    vectors, values = np.moveaxis(start, 0, -1)[..., None] + np.float32(1e-9), np.empty(start.shape[1:], np.float32)
    kernel = np.ascontiguousarray(kernel)
    for x, waves in enumerate(along_x.astype(np.complex64)):
        matrices = np.tensordot(waves, kernel, 1)
        for _ in range(_POWER_STEPS):
            moved = matrices @ vectors[x]
            values[x] = np.linalg.norm(moved[..., 0], axis=-1)
            vectors[x] = moved / values[x, ..., None, None].clip(1e-18)
    return np.moveaxis(vectors[..., 0], -1, 0), values
