"""A trajectory's Cartesian centre, and the order in which an inversion train reads its lines."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sparkling_core import FloatArray, Trajectory
from sparkling_core._support.arrays import BoolArray, IntArray

#: A point this near to its line is on it. That allows for a file in single precision.
_ON_LINE_PIXELS = 1e-3


@dataclass(frozen=True, eq=False)
class CartesianCentre:
    """Around the echo, each shot of a frame runs along x on a line of its own."""

    #: `(frames, shots, 2)`: ky and kz, in 1/m.
    lines: FloatArray
    #: The time on the lines, on each side of the echo.
    half_s: float
    #: Of the ball in which no frame lacks a line.
    core_radius_per_m: float

    @classmethod
    def of(cls, trajectory: Trajectory) -> Self | None:
        """Measure the centre that the protocol asks for. Imported shots may have none all the same."""
        protocol, k = trajectory.protocol, trajectory.k
        echo, fov_m = protocol.echo_index, protocol.geometry.fov_m
        if protocol.geometry.dims != 3 or not protocol.strategy.options.get("cartesian_centre"):
            return None
        whole = np.round(k[:, echo, 1:] * fov_m[1:]).astype(int)

        def on_lines(offset: int) -> bool:
            along = offset * (k[0, echo + 1, 0] - k[0, echo - 1, 0]) / 2 * fov_m[0]
            expected = np.column_stack([np.full(len(k), along), whole])
            return bool(abs(k[:, echo + offset] * fov_m - expected).max() <= _ON_LINE_PIXELS)

        arm = min(echo, protocol.steps - echo)
        steps = next((n for n in range(arm) if not (on_lines(n + 1) and on_lines(-n - 1))), arm)
        lines = whole.reshape(protocol.readout.frames, -1, 2)
        if not (steps and on_lines(0)) or any(len(np.unique(own, axis=0)) < len(own) for own in lines):
            return None
        halves = (np.array(protocol.geometry.matrix[1:]) - 1) // 2
        counts = np.zeros(2 * halves + 1, int)
        np.add.at(counts, tuple((lines[(abs(lines) <= halves).all(-1)] + halves).T), 1)
        lacking = np.linalg.norm((np.argwhere(counts < len(lines)) - halves) / fov_m[1:], axis=1)
        radius = float(lacking.min(initial=abs(k[0, echo + steps, 0])))
        return cls(lines / fov_m[1:], steps * protocol.hardware.raster_s, radius) if radius else None

    def order(self, frame: int, filled: BoolArray) -> IntArray:
        """Return a frame's shot for each TR that has data, of `filled` `(trains, TRs)`.

        A train comes inwards through the half disc of negative ky, reads k = 0 with its middle excitation, at TI, and
        goes outwards through the other half. The time from TI so grows as the square of the radius, and the lines with
        the most signal have nearly one contrast. In the order of ky alone, it would change fastest across them.
        """
        lines, places = self.lines[frame], np.nonzero(filled)[1]
        radius, side = np.linalg.norm(lines, axis=1), np.sign(np.where(lines[:, 0], lines[:, 0], lines[:, 1]))
        ranked, slots = np.lexsort([lines[:, 1], (side * radius).round(6)]), np.argsort(places, kind="stable")
        middle = np.flatnonzero(places[slots] == filled.shape[1] // 2)
        central = int(radius[ranked].argmin())
        # A disc whose rim is uneven hands a few of its outermost lines to the other end of the train.
        order = np.empty(len(lines), int)
        order[slots] = np.roll(ranked, int(np.clip(central, middle[0], middle[-1])) - central)
        return order


def filled_around_middle(shots: int, train: int) -> BoolArray:
    """Return `(trains, TRs)`: those that have data, if the last train has its dummy scans at both ends."""
    filled = np.ones((-(-shots // train), train), bool)
    last = shots - train * (len(filled) - 1)
    first = train // 2 - last // 2
    filled[-1] = False
    filled[-1, first : first + last] = True
    # Triggers and flags take the very first TR for the start of an image, so a lone train's outermost line goes there.
    if not filled[0, 0]:
        filled[0, [0, first]] = True, False
    return filled
