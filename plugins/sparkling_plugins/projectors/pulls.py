"""The constraints that join the ADMM sweeps as a pull on the shots, each with multipliers of its own."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from sparkling_core import Constraints, FloatArray, InputError
from sparkling_core.toolkit import Stimulation
from sparkling_plugins.projectors.lane_array import LaneArray
from sparkling_plugins.projectors.safe_kernel import add_pull
from sparkling_sequences import Safe


class Pull(ABC):
    #: What it adds to the matrix of the k update, on k, Δk and Δ²k, so that its pull cannot overshoot.
    damping: tuple[float, float, float]
    #: Which of the three it stiffens with.
    order: int

    @abstractmethod
    def add(self, k: LaneArray, pull: LaneArray, stiffness: float) -> None:
        """Update the multipliers from `k`, and add to `pull`."""


class TowardsNull(Pull):
    """The split `null @ k = 0`. Its dual is one coefficient for each row.

    The rows are first made orthonormal in the metric of the damping, so that all converge alike: also a row
    that leans on a pinned point, or on a single step.
    """

    order = 0

    def __init__(self, constraints: Constraints, rows: FloatArray, k: LaneArray, penalties: tuple[float, ...]) -> None:
        self.damping = (1.0, penalties[1] / 4, penalties[2] / 4)
        points = rows.shape[1]
        free = np.setdiff1d(np.arange(points), constraints.pins)
        difference = sparse.eye_array(points, format="csr")
        metric = self.damping[0] * difference
        for damping in self.damping[1:]:
            difference = difference[1:] - difference[:-1]
            metric = metric + damping * difference.T @ difference
        on_free = rows[:, free]
        strengths, mixtures = np.linalg.eigh(on_free @ splu(metric[free][:, free].tocsc()).solve(on_free.T))
        kept = strengths > 1e-14 * strengths.max()
        self._rows = ((mixtures[:, kept] / np.sqrt(strengths[kept])).T @ rows).astype(k.values.dtype)
        self._multipliers = np.zeros((len(self._rows), k.matrix.shape[1]), k.values.dtype)

    def add(self, k: LaneArray, pull: LaneArray, stiffness: float) -> None:
        excess = stiffness * (self._rows @ k.matrix)
        self._multipliers += excess
        pull.matrix[:] -= self._rows.T @ (self._multipliers + excess)


class AwayFromStimulation(Pull):
    """See `safe_kernel`."""

    order = 2
    #: As a multiple of the penalty on Δ²k.
    DAMPING = 8.0

    def __init__(self, stimulation: Stimulation, k: LaneArray, acceleration: float, penalty: float) -> None:
        points, dims, _ = k.values.shape
        model, precision = safe_model(stimulation), k.values.dtype
        self._model = LaneArray.of(np.concatenate([model.alpha, model.gain])[None, :, :dims], precision)
        self._allowance, self._acceleration = np.ascontiguousarray(stimulation.allowance), acceleration
        self._multipliers = LaneArray(points, 1, precision)
        self._scratch = tuple(LaneArray(points, dims, precision).records for _ in range(3))
        self.damping = (0.0, 0.0, self.DAMPING * penalty)
        # The stimulation changes by at most the sum of the gains for a unit of Δ²k.
        self._rate = (1 + self.DAMPING) * penalty / float(model.gain[:, :dims].sum(0).max()) ** 2

    def add(self, k: LaneArray, pull: LaneArray, stiffness: float) -> None:
        add_pull(
            k.records, self._model.records, self._allowance, self._multipliers.records, self._scratch,
            pull.records, self._rate * stiffness, self._acceleration,
        )  # fmt: skip


def safe_model(stimulation: Stimulation) -> Safe:
    """Return the one kind of PNS model that the kernels can follow."""
    if not isinstance(stimulation.model, Safe):
        raise InputError(
            f"the built-in projectors follow the SAFE model of PNS, not {type(stimulation.model).__name__}."
        )
    return stimulation.model


def pulls_for(constraints: Constraints, k: LaneArray, penalties: tuple[float, ...]) -> list[Pull]:
    pulls: list[Pull] = []
    if constraints.null is not None:
        pulls.append(TowardsNull(constraints, constraints.null, k, penalties))
    for stimulation in constraints.stimulations:
        pulls.append(AwayFromStimulation(stimulation, k, float(constraints.acceleration), penalties[2]))
    return pulls
