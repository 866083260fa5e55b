"""A made-up head to rehearse a scan on: a brain, a scalp of fat, and the field that a shim leaves."""

import numpy as np

from sparkling_core import FloatArray
from sparkling_core.toolkit import BoolArray

#: Ellipsoids, each painted over those before: centre and radii as fractions of half the FOV; water, fat, T1 in ms.
_PARTS = (
    ((0, 0, 0), (0.76, 0.9, 0.86), (0.3, 0.0, 1100)),
    ((0, 0, 0), (0.745, 0.885, 0.845), (0.05, 0.9, 1100)),
    ((0, 0, 0), (0.705, 0.845, 0.8), (0.0, 0.0, 1100)),
    ((0, 0, 0), (0.655, 0.795, 0.74), (0.85, 0.0, 1400)),
    ((0.01, -0.01, 0), (0.55, 0.69, 0.62), (0.68, 0.0, 850)),
    ((-0.11, 0.08, 0), (0.07, 0.27, 0.22), (1.0, 0.0, 3000)),
    ((0.12, 0.1, 0), (0.055, 0.23, 0.22), (1.0, 0.0, 3000)),
    ((0.33, 0.3, 0.05), (0.09, 0.12, 0.2), (0.9, 0.0, 1400)),
    ((-0.32, -0.12, -0.1), (0.1, 0.07, 0.25), (0.35, 0.0, 850)),
    *(((-0.26 + 0.13 * n, -0.45, 0), (0.04 - 0.007 * n, 0.08, 0.3), (0.2, 0.0, 850)) for n in range(5)),
)
#: Air outside the brain, each with its place, its reach, and the field next to it in ppm.
_CAVITIES = (((0.05, 0.72, -0.25), 0.3, 1.3), ((-0.66, -0.1, -0.3), 0.24, -0.8), ((0.66, -0.16, -0.3), 0.22, -0.7))
_WATER, _FAT, _T1 = range(3)
_BRAIN = 3


def fractions(matrix: tuple[int, ...]) -> tuple[FloatArray, ...]:
    """Return the voxels' x, y and z as fractions of half the FOV. A slice has z = 0."""
    axes = np.ix_(*(((np.arange(n) - n // 2) * 2 / n).astype(np.float32) for n in matrix))
    return (*axes, np.zeros(1, np.float32))[:3]


def painted(
    matrix: tuple[int, ...], parts: list[tuple[tuple[float, ...], tuple[float, ...], float]], background: float = 0
) -> FloatArray:
    """Return ellipsoids with a centre, radii and a value, each painted over those before."""
    axes, image = fractions(matrix), np.full(matrix, background, np.float32)
    for centre, radii, value in parts:
        distance = np.sqrt(sum(((axis - c) / radius) ** 2 for axis, c, radius in zip(axes, centre, radii, strict=True)))
        # An edge is about a voxel wide.
        inside = np.clip(0.5 + (1 - distance) * min(radii) * min(matrix[:2]) / 2, 0, 1)
        image += (inside * (value - image)).astype(np.float32)
    return image


def head_water(matrix: tuple[int, ...]) -> FloatArray:
    return painted(matrix, [(centre, radii, values[_WATER]) for centre, radii, values in _PARTS])


def head_fat(matrix: tuple[int, ...]) -> FloatArray:
    return painted(matrix, [(centre, radii, values[_FAT]) for centre, radii, values in _PARTS])


def head_t1_ms(matrix: tuple[int, ...]) -> FloatArray:
    return painted(matrix, [(centre, radii, values[_T1]) for centre, radii, values in _PARTS], _PARTS[0][2][_T1])


def head_brain(matrix: tuple[int, ...]) -> BoolArray:
    """Return the voxels within the skull."""
    return painted(matrix, [(*_PARTS[_BRAIN][:2], 1)]) > 0.5


def head_field_ppm(matrix: tuple[int, ...]) -> FloatArray:
    axes = fractions(matrix)
    field = 0.1 * axes[0] * axes[1]
    for centre, reach, ppm in _CAVITIES:
        field = field + ppm / (1 + sum((axis - c) ** 2 for axis, c in zip(axes, centre, strict=True)) / reach**2) ** 1.5
    return np.asarray(field, np.float32)
