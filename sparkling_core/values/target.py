"""The measure that the samples should approach."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sparkling_core._support.arrays import FloatArray
from sparkling_core._support.display import brief_repr
from sparkling_core._support.threads import parallel_map, split, threads_for


@dataclass(frozen=True, eq=False)
class Target:
    """The density that the points should approach, as masses in equal cells that tile k-space.

    The cell with the index i is centred at `(i + 0.5) * cell - kmax`.
    """

    #: One for each cell, with the axes x, y and, in 3D, z. They are float32, and sum to 1.
    masses: FloatArray
    #: `(dims,)`: the cells tile the box from −`kmax` to `kmax`, in 1/m.
    kmax: FloatArray

    __repr__ = brief_repr

    @classmethod
    def of(cls, values: FloatArray, kmax: FloatArray) -> Self:
        """Make a target from a density at any scale.

        Args:
            values: One for each cell. They are ≥ 0, and not all zero.
            kmax: `(dims,)`, the edge of k-space in 1/m.
        """
        masses = np.ascontiguousarray(values / values.max(), np.float32)
        masses /= float(masses.sum(dtype=np.float64))
        return cls(masses, np.asarray(kmax, float))

    @property
    def shape(self) -> tuple[int, ...]:
        """The cells along each axis."""
        return self.masses.shape

    @property
    def cell(self) -> FloatArray:
        """`(dims,)`: the sides of a cell, in 1/m."""
        return 2 * self.kmax / self.shape

    def resampled(self, shape: tuple[int, ...]) -> Self:
        """Return the same target in another number of cells.

        Args:
            shape: The cells along each axis.
        """
        return self if shape == self.shape else self.of(rebin(self.masses, shape), self.kmax)

    def density_at(self, points: FloatArray) -> FloatArray:
        """Return the density at some points.

        Args:
            points: `(n, dims)` in 1/m.

        Returns:
            `(n,)`: the mass of the nearest cell over its volume, in m² or m³.
        """
        index = np.zeros(len(points), np.intp)
        for axis, cells in enumerate(self.shape):
            position = (points[:, axis] + float(self.kmax[axis])) / float(self.cell[axis])
            index = index * cells + np.clip(position, 0, cells - 1).astype(np.intp)
        return self.masses.ravel()[index] / float(self.cell.prod())


def rebin(masses: FloatArray, shape: tuple[int, ...]) -> FloatArray:
    """Share out each cell's mass among the cells of another tiling of the same box, by their overlap.

    Args:
        masses: One for each cell, with any number of axes.
        shape: The new number of cells along each.

    Returns:
        Masses of that shape, with the same sum.
    """
    for new in shape:
        # Each product consumes the first axis and appends the new one, so the order is back at the end.
        old = len(masses)
        edges = np.clip(np.linspace(0, old, new + 1) - np.arange(old)[:, None], 0, 1)
        overlaps = np.diff(edges).astype(masses.dtype)
        masses = _product(masses.reshape(old, -1).T, overlaps).reshape(*masses.shape[1:], new)
    return masses


def _product(left: FloatArray, right: FloatArray) -> FloatArray:
    """During a design BLAS has one thread, so ours share the rows."""
    result = np.empty((len(left), right.shape[1]), left.dtype)
    with threads_for(left.size // 10):
        parallel_map(lambda rows: np.matmul(left[rows], right, out=result[rows]), split(len(left)))
    return result
