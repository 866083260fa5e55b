"""The measure that the samples should approach."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sparkling_core.arrays import FloatArray
from sparkling_core.threads import parallel_map, split, threads_for


@dataclass(frozen=True, eq=False)
class Target:
    """Masses that sum to 1, in equal cells that tile the box from −`kmax` to `kmax` (1/m)."""

    masses: FloatArray
    kmax: FloatArray

    @classmethod
    def of(cls, values: FloatArray, kmax: FloatArray) -> Self:
        """Normalise values ≥ 0 that are not all zero."""
        masses = np.ascontiguousarray(values / values.max(), np.float32)
        masses /= float(masses.sum(dtype=np.float64))
        return cls(masses, np.asarray(kmax, float))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.masses.shape

    @property
    def cell(self) -> FloatArray:
        """The sides of a cell, in 1/m."""
        return 2 * self.kmax / self.shape

    def resampled(self, shape: tuple[int, ...]) -> Self:
        """Return the same measure in another number of cells."""
        return self if shape == self.shape else self.of(rebin(self.masses, shape), self.kmax)

    def density_at(self, points: FloatArray) -> FloatArray:
        """Return mass per volume in the cell nearest to each of `points` `(n, dims)`."""
        index = np.zeros(len(points), np.intp)
        for axis, cells in enumerate(self.shape):
            position = (points[:, axis] + float(self.kmax[axis])) / float(self.cell[axis])
            index = index * cells + np.clip(position, 0, cells - 1).astype(np.intp)
        return self.masses.ravel()[index] / float(self.cell.prod())


def rebin(masses: FloatArray, shape: tuple[int, ...]) -> FloatArray:
    """Share out each cell's mass among the cells of another tiling that it overlaps."""
    for new in shape:
        # Each product consumes the first axis and appends the new one, so the order is back at the end.
        old = len(masses)
        edges = np.clip(np.linspace(0, old, new + 1) - np.arange(old)[:, None], 0, 1)
        masses = _product(masses.reshape(old, -1).T, np.diff(edges).astype(masses.dtype)).reshape(
            *masses.shape[1:], new
        )
    return masses


def _product(left: FloatArray, right: FloatArray) -> FloatArray:
    """During a design BLAS has one thread, so ours share the rows."""
    result = np.empty((len(left), right.shape[1]), left.dtype)
    with threads_for(left.size // 10):
        parallel_map(lambda rows: np.matmul(left[rows], right, out=result[rows]), split(len(left)))
    return result
