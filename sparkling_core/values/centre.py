"""The Cartesian centre of some shots."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sparkling_core._support.arrays import FloatArray
from sparkling_core._support.display import brief_repr
from sparkling_core.values.tables import Geometry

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

    __repr__ = brief_repr

    @classmethod
    def measured(cls, k: FloatArray, geometry: Geometry, echo: int, frames: int, raster_s: float) -> Self | None:
        """Measure the centre of shots `(shots, points, 3)` in 1/m around the point `echo`. They may have none."""
        fov_m = geometry.fov_m
        whole = np.round(k[:, echo, 1:] * fov_m[1:]).astype(int)

        def on_lines(offset: int) -> bool:
            along = offset * (k[0, echo + 1, 0] - k[0, echo - 1, 0]) / 2 * fov_m[0]
            expected = np.column_stack([np.full(len(k), along), whole])
            return bool(abs(k[:, echo + offset] * fov_m - expected).max() <= _ON_LINE_PIXELS)

        arm = min(echo, k.shape[1] - 1 - echo)
        steps = next((n for n in range(arm) if not (on_lines(n + 1) and on_lines(-n - 1))), arm)
        lines = whole.reshape(frames, -1, 2)
        if not (steps and on_lines(0)) or any(len(np.unique(own, axis=0)) < len(own) for own in lines):
            return None
        halves = (np.array(geometry.matrix[1:]) - 1) // 2
        counts = np.zeros(2 * halves + 1, int)
        np.add.at(counts, tuple((lines[(abs(lines) <= halves).all(-1)] + halves).T), 1)
        lacking = np.linalg.norm((np.argwhere(counts < len(lines)) - halves) / fov_m[1:], axis=1)
        radius = float(lacking.min(initial=abs(k[0, echo + steps, 0])))
        return cls(lines / fov_m[1:], steps * raster_s, radius) if radius else None
