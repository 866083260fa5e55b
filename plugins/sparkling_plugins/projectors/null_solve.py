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

    def correct(self, k: LaneArray) -> None:
        """Change the shots in place."""
        excess = LaneArray(len(self._rows), k.values.shape[1], k.values.dtype)
        add_product(excess.records, 1.0, self._rows, k.records)
        add_product(k.records, -1.0, self._changes, excess.records)
