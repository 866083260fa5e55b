"""Parallel lines."""

import math

import numpy as np

from sparkling_core import FloatArray, Initializer, Sampling


class Cartesian(Initializer):
    """Evenly spaced lines along x, each with its echo on the plane kx = 0."""

    name = "cartesian"

    def shots(self, sampling: Sampling) -> FloatArray:
        shots = np.empty((sampling.shots, sampling.steps + 1, sampling.dims))
        shots[..., 0] = sampling.time
        if sampling.dims == 2:
            shots[..., 1] = _spaced(sampling.shots, sampling.frame_shift)[:, None]
            return shots
        rows = round(math.sqrt(sampling.shots * sampling.matrix[2] / sampling.matrix[1]))
        members = np.array_split(np.arange(sampling.shots), min(max(rows, 1), sampling.shots))
        for row, height in zip(members, _spaced(len(members), 2 * sampling.frame_shift), strict=True):
            shots[row, :, 1], shots[row, :, 2] = _spaced(len(row), sampling.frame_shift)[:, None], height
        return shots


def _spaced(count: int, shift: float) -> FloatArray:
    """Return the middles of `count` equal parts of the range from −1 to 1, moved round within them by `shift`."""
    return 2 * (np.arange(count) + (0.5 + shift) % 1) / count - 1
