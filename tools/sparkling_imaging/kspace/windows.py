"""Windows on k-space, for coarse images."""

import math

import numpy as np

from sparkling_core import FloatArray

#: The radius of the part of k-space that the sensitivities come from, as a fraction of kmax.
CALIBRATION_RADIUS = 0.2


def calibration_window(positions: FloatArray) -> FloatArray:
    """Return `(samples,)`. A hard edge would ring, and turn the maps' sign wherever the object is dark."""
    radius = np.linalg.norm(positions, axis=1) / (0.5 * CALIBRATION_RADIUS)
    return np.asarray(np.cos(np.pi / 2 * radius) ** 2 * (radius < 1), np.float32)


def taper(radius: FloatArray) -> FloatArray:
    """Return a window on k-space that is flat to half its radius. It rings little, and leaves smooth maps unbiased."""
    return np.asarray(np.cos(math.pi * (radius - 0.5).clip(0, 0.5)) ** 2)
