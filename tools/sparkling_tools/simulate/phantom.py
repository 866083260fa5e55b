"""A built-in object, and coils to see it with."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparkling_core import FloatArray, InputError
from sparkling_core.arrays import ComplexArray
from sparkling_tools.files.images import ImageSource, load_image
from sparkling_tools.simulate.head import fractions, head_water, painted

#: Ellipsoids, each painted over those before: centre and radii as fractions of half the FOV, and brightness.
_PARTS = (
    ((0.03, -0.02, 0.02), (0.78, 0.88, 0.84), 0.9),
    ((0.03, -0.02, 0.02), (0.72, 0.82, 0.77), 0.45),
    ((-0.28, 0.12, -0.1), (0.16, 0.38, 0.35), 0.1),
    ((0.3, 0.42, 0.15), (0.2, 0.16, 0.3), 1.0),
    ((0.32, -0.1, -0.1), (0.13, 0.13, 0.25), 0.7),
    ((0.0, 0.0, 0.5), (0.3, 0.12, 0.12), 0.8),
    *(((-0.3 + 0.15 * n, -0.52, 0.0), (0.055 - 0.01 * n, 0.09, 0.2), 0.85) for n in range(5)),
)


def phantom(matrix: tuple[int, ...]) -> FloatArray:
    """Return a 2D or 3D object with no symmetry. Its brightest part lies towards +x, +y and +z."""
    return painted(matrix, list(_PARTS))


def load_object(source: ImageSource | None, matrix: tuple[int, ...], slices: int = 1) -> NDArray[Any]:
    """Return `(slices, *matrix)`: the image, or the built-in "phantom" or "head". None is the first."""
    if source is None or (isinstance(source, str) and source in ("phantom", "head")):
        source = head_water(matrix) if source == "head" else phantom(matrix)
    image = load_image(source, matrix, slices)
    if not image.any():
        raise InputError("the image is zero everywhere, and would give no signal.")
    return image


def coil_maps(matrix: tuple[int, ...], coils: int) -> ComplexArray:
    """Return smooth sensitivities `(coils, *matrix)` of coils around the FOV. Their squares sum to 1."""
    maps, axes = np.ones((coils, *matrix), np.complex64), fractions(matrix)[: len(matrix)]
    if coils == 1:
        return maps
    for coil in range(coils):
        angle = math.tau * coil / coils
        place = (1.3 * math.cos(angle), 1.3 * math.sin(angle), 0.6 * (-1) ** coil)
        x, y, *z = (axis - c for axis, c in zip(axes, place, strict=False))
        # The field of a wire along z, which circles it; in a volume it fades away from the coil's height.
        maps[coil] = 1 / (x + 1j * y) / (1 + sum(height**2 for height in z))
    maps /= np.sqrt(sum(abs(image) ** 2 for image in maps))
    return maps
