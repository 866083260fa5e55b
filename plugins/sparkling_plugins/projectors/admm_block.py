"""The state of the ADMM projector for as many shots as there are lanes."""

from typing import Any

import numpy as np

from sparkling_core import Constraints, FloatArray
from sparkling_plugins.projectors import admm_kernels as kernels
from sparkling_plugins.projectors.lane_array import LaneArray
from sparkling_plugins.projectors.multipliers import EqualityUpdate, StimulationUpdate, updates_for
from sparkling_plugins.projectors.null_solve import NullRows


class Workspace:
    """What one projection needs only while it runs. A thread reuses it, so it stays in the cache."""

    def __init__(self, points: int, dims: int, precision: Any) -> None:
        self.goal, self.extra, self.scratch = (LaneArray(points, dims, precision) for _ in range(3))
        self.weights, *factors = (LaneArray(points, 1, precision) for _ in range(4))
        self.factors = tuple(array.records for array in factors)

    def aim(self, goal: FloatArray, weights: FloatArray | None) -> None:
        self.goal.write(goal)
        if weights is None:
            self.weights.values[:] = 1
        else:
            self.weights.write(weights)


class Block:
    """The current shots and their duals, which carry over from one projection to the next.

    `null` stands for the constraints' null rows. If `unweighted`, every workspace will have weights of 1, and those
    rows are then met exactly in each sweep.
    """

    def __init__(
        self,
        start: FloatArray,
        constraints: Constraints,
        null: NullRows | None,
        penalties: tuple[float, ...],
        *,
        unweighted: bool = False,
    ) -> None:
        _, points, dims = start.shape
        pins, precision = list(constraints.pins), start.dtype
        start = start.copy()
        start[:, pins] = constraints.pinned
        self.k = LaneArray.of(start, precision)
        self._box = LaneArray.of(constraints.kmax[None, None], precision)
        self._free = np.ones(points)
        self._free[pins] = 0
        self._bounds = float(constraints.speed), float(constraints.acceleration), constraints.per_axis
        self._penalties, self._stiffness, self._keep = np.array(penalties), np.ones(3), np.zeros(3)
        self._exact_null = null if unweighted else None
        self._updates = updates_for(constraints, None if unweighted else null, self.k, penalties)
        splits = [LaneArray(points, dims, precision) for _ in range(3)]
        for order, split in enumerate(splits):
            # As if the copy had been the value itself, with no dual.
            split.values[: points - order] = (1 - kernels.RELAXATION) * np.diff(self.k.values, order, axis=0)
        self._splits = tuple(split.records for split in splits)

    def stiffen(self, factor: float) -> None:
        """Raise the penalties, which trades nearness to the goal for feasibility.

        Those on k and Δk rise less. They also hold the shot where it is, which slows every long-range change.
        """
        factors = factor ** np.array([0.25, 0.6, 1.0])
        self._stiffness *= factors
        self._keep /= factors

    def raise_penalty(self, shots: FloatArray) -> None:
        """Work harder where these, the current shots, are furthest over a limit on stimulation."""
        for update in self._updates:
            if isinstance(update, StimulationUpdate):
                update.raise_penalty(np.diff(shots, 2, 1))

    def sweep(self, work: Workspace, sweeps: int) -> None:
        """Move `k` towards the projection of the workspace's goal."""
        weights, penalties = work.weights.records, self._stiffness * self._penalties
        damping = sum(self._stiffness[update.order] * np.array(update.damping) for update in self._updates)
        kernels.factor(weights, self._free, penalties + damping, *work.factors)
        solve = None if self._exact_null is None else self._exact_null.solve(penalties + damping)
        updates, null = self._updates, None
        # With nothing to do between the sweeps, or only the null rows' update, the kernel runs them all in one call.
        if len(updates) == 1 and isinstance(only := updates[0], EqualityUpdate):
            updates, null = [], (self.k.strips, work.extra.strips, float(self._stiffness[only.order]), only.state)
        for count in [1] * sweeps if updates or solve else [sweeps]:
            if updates:
                work.extra.values[:] = 0
            for update in updates:
                update.add(self.k, work.extra, float(self._stiffness[update.order]))
            kernels.sweep(
                self.k.records, self._splits, work.goal.records, weights, work.extra.records, bool(self._updates),
                work.factors, work.scratch.records, self._box.records, self._bounds, penalties, count, self._keep, null,
            )  # fmt: skip
            if solve is not None:
                solve.correct(self.k, work.scratch)
            self._keep = np.ones(3)
