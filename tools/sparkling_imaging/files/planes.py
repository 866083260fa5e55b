"""An image as the slices of whole numbers that DICOM and a scanner's console take."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from sparkling_core import FloatArray
from sparkling_imaging.files.nifti import FLIP_TO_NIFTI, logical_affine
from sparkling_imaging.files.outputs import ScanImage


@dataclass(frozen=True, eq=False)
class Plane:
    """One slice of a real image, whose values are `intercept + slope * pixels`."""

    #: `(rows, columns)`, turned as radiologists look at it.
    pixels: NDArray[np.uint16]
    slope: float
    intercept: float
    #: `(2, 3)`: the steps to the next column and to the next row, towards the left, the back and the head.
    steps_mm: FloatArray
    #: `(3,)`: the centre of the first pixel.
    corner_mm: FloatArray
    #: Slice, volume and echo.
    index: tuple[int, int, int]


def displayable(image: ScanImage) -> ScanImage:
    """Return the magnitude of a complex image, or else the image, with 0 for what is not finite."""
    values = abs(image.values) if np.iscomplexobj(image.values) else image.values
    return replace(image, values=np.nan_to_num(values, posinf=0, neginf=0))


def planes(image: ScanImage, bits: int) -> Iterator[Plane]:
    """Yield those of a `displayable` slab, all on one scale. Without patient coordinates it lies transverse."""
    values, affine = image.values, image.affine
    affine = logical_affine(values.shape, image.voxel_mm) if affine is None else affine
    steps, corner = affine[:3, :3].T * FLIP_TO_NIFTI, affine[:3, 3] * FLIP_TO_NIFTI
    # A row runs to the left, or in a sagittal slice to the back. A column runs to the feet, or else to the back.
    normal = abs(np.cross(*steps[:2])).argmax()
    upright = np.array([[(0, 1, 0), (0, 0, -1)], [(1, 0, 0), (0, 0, -1)], [(1, 0, 0), (0, 1, 0)]][normal])
    cosines = steps[:2] / np.linalg.norm(steps[:2], axis=1, keepdims=True) @ upright.T
    if abs(cosines[::-1]).trace() > abs(cosines).trace():
        values, steps = values.swapaxes(0, 1), steps[[1, 0, 2]]
    for axis in np.flatnonzero((steps[:2] * upright).sum(1) < 0).tolist():
        values, corner = np.flip(values, axis), corner + steps[axis] * (values.shape[axis] - 1)
        steps[axis] *= -1
    lowest = min(float(values.min()), 0.0)
    slope = (float(values.max()) - lowest) / (2**bits - 1) or 1.0
    for echo, volume, slice_ in np.ndindex(values.shape[:1:-1]):
        pixels = np.round((values[:, :, slice_, volume, echo].T - lowest) / slope).astype(np.uint16, order="C")
        yield Plane(pixels, slope, lowest, steps[:2], corner + slice_ * steps[2], (slice_, volume, echo))
