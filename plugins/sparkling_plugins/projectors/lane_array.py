"""Arrays in the layout that `lanes` describes."""

from typing import Any, Self

import numpy as np

from sparkling_core import FloatArray
from sparkling_plugins.numerics.lanes import WIDTH, zeros
from sparkling_plugins.numerics.transposing import transpose
from sparkling_plugins.projectors import admm_kernels as kernels


class LaneArray:
    """Values `(shots, points, rows)`, stored as `(points, rows, WIDTH)`."""

    def __init__(self, points: int, rows: int, precision: Any) -> None:
        self.records = zeros(points, rows, precision)
        self.values: FloatArray = self.records.view(precision).reshape(points, rows, WIDTH)
        strip = np.dtype([("lanes", precision, (1, 64 // self.values.itemsize))])
        #: `(points, n)`: the same memory as values of 64 bytes, for a kernel that treats all axes and shots alike.
        self.strips = self.values.reshape(points, rows * WIDTH).view(strip)

    @classmethod
    def of(cls, shots: FloatArray, precision: Any) -> Self:
        array = cls(shots.shape[1], shots.shape[2], precision)
        array.write(shots)
        return array

    def write(self, shots: FloatArray) -> None:
        flat = np.require(shots, self.values.dtype, ["C", "W"]).reshape(len(shots), -1)
        kernels.pack(flat, self.values.reshape(-1, WIDTH))

    def read(self, shots: FloatArray) -> FloatArray:
        """Fill `shots`, which is contiguous and of the same precision, and return it."""
        transpose(self.values.reshape(-1, WIDTH), shots.reshape(len(shots), -1), shots[0].size, len(shots))
        return shots
