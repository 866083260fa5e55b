"""What the two kinds of stack share."""

import math
from collections.abc import Sequence

import numpy as np

from sparkling_core import FloatArray

#: Each turn by this angle falls into the largest gap that the earlier ones have left, for any number of shots.
GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


def turned(k: FloatArray, angle: float, kmax: FloatArray) -> FloatArray:
    """Rotate shots about z, in coordinates in which `kmax` is 1 on every axis."""
    rotation = np.eye(k.shape[-1])
    rotation[:2, :2] = [[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]]
    return np.asarray(k @ (kmax[:, None] * rotation / kmax).T)


def stacked(planes: Sequence[FloatArray], heights: Sequence[float]) -> FloatArray:
    """Put 2D shots on their kz planes, one plane after the other."""
    k = np.empty((sum(map(len, planes)), planes[0].shape[1], 3))
    first = 0
    for shots, height in zip(planes, heights, strict=True):
        k[first : first + len(shots), :, :2], k[first : first + len(shots), :, 2] = shots, height
        first += len(shots)
    return k
