"""The built-in object."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparkling_core import FloatArray, InputError
from sparkling_core._support.arguments import is_count
from sparkling_imaging.files.images import ImageSource, is_built_in, load_series
from sparkling_imaging.simulate.head import head_water, painted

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
    """Return the built-in object. It has no symmetry, and its brightest part lies towards +x, +y and +z.

    Args:
        matrix: Two or three sizes.

    Returns:
        An image of that shape, with the axes x, y and z, from 0 to 1.
    """
    if np.shape(matrix) not in ((2,), (3,)) or not all(map(is_count, matrix)):
        raise InputError(f"matrix = {matrix!r:.40} will not do: it should be two or three whole numbers above 0.")
    return painted(matrix, list(_PARTS))


def load_object(source: ImageSource | None, matrix: tuple[int, ...]) -> NDArray[Any]:
    """Return `(1, *matrix)`: the image, or the built-in "phantom" or "head". None is the first."""
    return np.asarray(load_objects(source, matrix, 1, None)[0])


def load_objects(
    source: ImageSource | None, matrix: tuple[int, ...], slices: int, repetitions: int | None
) -> NDArray[Any]:
    """Return `(1 or repetitions, slices, *matrix)`, of what may also be a series."""
    if source is None or is_built_in(source):
        source = head_water(matrix) if source == "head" else phantom(matrix)
    image = load_series(source, matrix, slices, repetitions)
    if not image.any():
        raise InputError("the image is zero everywhere, and would give no signal.")
    return image
