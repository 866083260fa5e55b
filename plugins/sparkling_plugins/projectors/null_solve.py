"""Meeting `null @ k = 0` exactly in every sweep, which is possible where all points have the same weight.

Multipliers on these rows fall behind when the other penalties stiffen. What they leave is removed at the end,
and that puts kinks into the shots.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from sparkling_core import FloatArray
from sparkling_plugins.projectors.lane_array import LaneArray
from sparkling_plugins.projectors.product_kernel import add_product

#: Each stiffening of the penalties has a solve of its own. Beyond this much of them, only the latest is kept.
_KEPT_BYTES = 1e8


def penalty_matrix(points: int, penalties: Sequence[float]) -> Any:
    """Return the sparse matrix of the quadratic form with these weights on k, Δk and Δ²k."""
    difference = scipy.sparse.eye_array(points, format="csr")
    matrix = penalties[0] * difference
    for penalty in penalties[1:]:
        difference = difference[1:] - difference[:-1]
        matrix = matrix + penalty * difference.T @ difference
    return matrix


class NullSolve:
    """Turns a solution of the k update into that with the rows as constraints, by their Schur complement.

    Args:
        rows: `(n, points)`, orthonormal.
        free: `(points,)`: 0 where a point is pinned, and otherwise 1.
        penalties: Those on k, Δk and Δ²k in the update's matrix, which also has a weight of 1 on each point.
    """

    def __init__(self, rows: FloatArray, free: FloatArray, penalties: FloatArray) -> None:
        kept = np.flatnonzero(free)
        matrix = penalty_matrix(len(free), [1 + penalties[0], *penalties[1:]])[kept][:, kept]
        diagonals = [np.pad(matrix.diagonal(n), (n, 0))[: len(kept)] for n in (2, 1, 0)]
        upper = scipy.linalg.cholesky_banded(np.array(diagonals))
        # With UᵀU the matrix, the rows are made orthonormal in U k. Their Gram matrix would lose half the digits.
        whitened = scipy.linalg.lapack.dtbtrs(upper, rows[:, kept].T, trans="T")[0]
        directions, strengths, mixtures = np.linalg.svd(whitened, full_matrices=False)
        # What rests on pinned points alone cannot be changed.
        used = strengths > 1e-8 / np.sqrt(diagonals[-1].max())
        self._rows = (mixtures[used] / strengths[used, None]) @ rows
        self._changes = np.zeros((len(free), used.sum()))
        if used.any():
            self._changes[kept] = scipy.linalg.lapack.dtbtrs(upper, directions[:, used])[0]

    def correct(self, k: LaneArray, work: LaneArray) -> None:
        """Change the shots in place. `work` is like them, and is overwritten."""
        work.values[: len(self._rows)] = 0
        excess = work.strips[: len(self._rows)]
        add_product(excess, 1.0, self._rows, k.strips)
        add_product(k.strips, -1.0, self._changes, excess)


class NullRows:
    """The matrices that follow from the rows and the pins. They take longer than many sweeps, so blocks share them."""

    def __init__(self, rows: FloatArray, pins: Sequence[int]) -> None:
        self._rows, self._free = rows, np.ones(rows.shape[1])
        self._free[list(pins)] = 0
        self._solves, self._latest = dict[bytes, NullSolve](), dict[bytes, NullSolve]()
        self._orthonormal = dict[Any, tuple[FloatArray, FloatArray]]()

    def solve(self, penalties: FloatArray) -> NullSolve:
        key = penalties.tobytes()
        if (solve := self._solves.get(key) or self._latest.get(key)) is None:
            solve = NullSolve(self._rows, self._free, penalties)
            if 2 * self._rows.nbytes * len(self._solves) < _KEPT_BYTES:
                self._solves[key] = solve
            else:
                self._latest = {key: solve}
        return solve

    def orthonormal(self, damping: tuple[float, ...], precision: Any) -> tuple[FloatArray, FloatArray]:
        """Return rows that are orthonormal in the metric of these weights on k, Δk and Δ²k, and their transpose."""
        if (key := (damping, precision)) not in self._orthonormal:
            free = np.flatnonzero(self._free)
            metric, on_free = penalty_matrix(len(self._free), damping), self._rows[:, free]
            solver = scipy.sparse.linalg.splu(metric[free][:, free].tocsc())
            strengths, mixtures = np.linalg.eigh(on_free @ solver.solve(on_free.T))
            kept = strengths > 1e-14 * strengths.max()
            rows = ((mixtures[:, kept] / np.sqrt(strengths[kept])).T @ self._rows).astype(precision)
            self._orthonormal[key] = rows, np.ascontiguousarray(rows.T)
        return self._orthonormal[key]
