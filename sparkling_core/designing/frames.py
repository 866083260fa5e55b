"""Frames that each follow the density, and fill each other's gaps.

They are designed one after the other. Each feels the force of its own samples against the target, and that of the
finished frames beside it in time: their excess repels it, and their gaps attract it.
"""

import math

import numpy as np

from sparkling_core._support.arrays import FloatArray
from sparkling_core.interfaces import ForceField
from sparkling_core.values.grid import Sampling

#: How many frames before it a frame takes into account.
NEIGHBOURS = 3
#: The weight of each of them in the force, beside 1 for the frame itself.
COUPLING = 0.5
#: In radians about z, for a `frame_shift` of 1. No spacing of spokes in 3D keeps step with it.
TURN_3D = 2.0


def frame_shift(frame: int) -> float:
    """Each frame falls into the largest gap that the earlier ones have left."""
    return frame * (math.sqrt(5) - 1) / 2 % 1


def neighbours(frame: int, frames: int) -> list[int]:
    """Return the finished frames that are nearest in time. After the last, the series starts again."""
    return sorted(range(frame), key=lambda other: min(frame - other, frames - frame + other))[:NEIGHBOURS]


def interleaved(shots: FloatArray, sampling: Sampling) -> FloatArray:
    """Turn initial shots, as fractions of kmax, to lie between the first frame's, if they pass through k = 0."""
    if not sampling.frame_shift or shots[:, sampling.echo_index].any():
        return shots
    spacing = math.tau / (sampling.arms * sampling.shots) if sampling.dims == 2 else TURN_3D
    turned = (shots[..., 0] + 1j * shots[..., 1]) * np.exp(1j * spacing * sampling.frame_shift)
    return np.concatenate([turned.real[..., None], turned.imag[..., None], shots[..., 2:]], -1)


def among_neighbours(alone: ForceField, fixed: FloatArray) -> ForceField:
    """Return the force on one frame. The others, `(frames, ..., dims)`, stand still, so a mesh deposits them once."""
    taken = alone._take_in(fixed.reshape(len(fixed), -1, fixed.shape[-1]), COUPLING)
    return alone if taken else AmongNeighbours(alone, fixed)


class AmongNeighbours(ForceField):
    """The force on one frame. `fixed` has the points of the others `(frames, points, dims)`."""

    def __init__(self, alone: ForceField, fixed: FloatArray) -> None:
        super().__init__(alone.target)
        self._alone, self._fixed, self._frames = alone, fixed.reshape(-1, fixed.shape[-1]), 1 + len(fixed)

    def force(self, points: FloatArray) -> FloatArray:
        # Among all frames each has 1 / frames of the mass, and the force is linear in that.
        together = self._alone.force(np.concatenate((points, self._fixed)))[: len(points)]
        return (1 - COUPLING) * self._alone.force(points) + COUPLING * self._frames * together

    def density(self, points: FloatArray) -> FloatArray:
        return self._alone.density(points)
