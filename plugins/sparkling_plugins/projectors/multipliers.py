"""The constraints that join the ADMM sweeps by the method of multipliers, through the k update's right-hand side."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from sparkling_core import Constraints, FloatArray, InputError
from sparkling_core.toolkit import Stimulation
from sparkling_plugins.projectors import product_kernel, response_kernel, safe_kernel
from sparkling_plugins.projectors.lane_array import LaneArray
from sparkling_plugins.projectors.null_solve import NullRows
from sparkling_sequences import ImpulseResponse, Safe


class MultiplierUpdate(ABC):
    #: What it adds to the matrix of the k update, on k, Δk and Δ²k, so that it cannot overshoot.
    damping: tuple[float, float, float]
    #: Which of the three it stiffens with.
    order: int

    @abstractmethod
    def add(self, k: LaneArray, extra: LaneArray, stiffness: float) -> None:
        """Update the multipliers from `k`, and add to `extra`."""


class EqualityUpdate(MultiplierUpdate):
    """The split `null @ k = 0`. Its dual is one coefficient for each row.

    The rows are first made orthonormal in the metric of the damping, so that all converge alike: also a row
    that leans on a pinned point, or on a single step.
    """

    order = 0

    def __init__(self, null: NullRows, k: LaneArray, penalties: tuple[float, ...]) -> None:
        self.damping = (1.0, penalties[1] / 4, penalties[2] / 4)
        (_, dims, _), precision = k.values.shape, k.values.dtype
        self._rows, columns = null.orthonormal(self.damping, precision)
        multipliers, ahead = (LaneArray(len(self._rows), dims, precision).strips for _ in range(2))
        #: As `product_kernel.update_multipliers` takes it.
        self.state = self._rows, columns, multipliers, ahead

    def add(self, k: LaneArray, extra: LaneArray, stiffness: float) -> None:
        product_kernel.update_multipliers(k.strips, extra.strips, stiffness, self.state)


class StimulationUpdate(MultiplierUpdate):
    """What the updates of all models share. `gain` is the most that a unit of Δ²k can change the stimulation."""

    order = 2
    #: As a multiple of the penalty on Δ²k.
    DAMPING = 8.0

    def __init__(self, stimulation: Stimulation, dims: int, penalty: float, gain: float) -> None:
        self._stimulation, self._allowance = stimulation, stimulation.whole_allowance
        self._dims, self._gain = dims, gain
        self.damping = (0.0, 0.0, self.DAMPING * penalty)
        self._rate = (1 + self.DAMPING) * penalty / gain**2
        self._rates = np.full(len(self._allowance), self._rate)

    def raise_penalty(self, bends: FloatArray) -> None:
        """Speed up the multipliers of the steps at which these shots are worst.

        The common rate has to be stable if all steps push at once. Where one step has to hold a slow filter down by
        itself, as in a notch of the allowance, it would take thousands of sweeps.
        """
        shares = self._stimulation.shares(bends)
        worst = np.unique(shares.argmax(1)[shares.max(1) > 1])
        energies = self._energies[(worst - bends.shape[1] + 1).clip(0)]
        self._rates[:] = self._rate
        self._rates[worst] *= 1 + self._gain**2 / (2 * len(worst) * energies.clip(1e-6 * self._gain**2))

    @cached_property
    def _energies(self) -> FloatArray:
        """For each delay, the sum of squares of the response to one bend from then on, on the worst axis."""
        response = self._stimulation.model.by_axis(np.eye(len(self._allowance), 1) * np.ones(self._dims))
        return np.asarray(np.cumsum(response[::-1] ** 2, 0)[::-1].max(1))

    def _arrays(self, count: int, k: LaneArray) -> tuple[Any, ...]:
        """Return arrays of zeros, with a vector for each step of the allowance."""
        return tuple(LaneArray(len(self._allowance), k.values.shape[1], k.values.dtype).records for _ in range(count))


class SafeUpdate(StimulationUpdate):
    """See `safe_kernel`."""

    def __init__(self, rule: Stimulation, model: Safe, k: LaneArray, penalty: float) -> None:
        (_, dims, _), precision = k.values.shape, k.values.dtype
        super().__init__(rule, dims, penalty, float(model.gain[:, :dims].sum(0).max()))
        self._model = LaneArray.of(np.concatenate([model.alpha, model.gain])[None, :, :dims], precision)
        self._duals, self._scratch = self._arrays(4, k), self._arrays(3, k)
        self._slew_rate = self.DAMPING / 2 * penalty

    def add(self, k: LaneArray, extra: LaneArray, stiffness: float) -> None:
        safe_kernel.update_multipliers(
            k.records, self._model.records, self._allowance, self._duals, self._scratch,
            extra.records, self._rates * stiffness, self._slew_rate * stiffness,
        )  # fmt: skip


class ResponseUpdate(StimulationUpdate):
    """See `response_kernel`."""

    def __init__(self, rule: Stimulation, model: ImpulseResponse, k: LaneArray, penalty: float) -> None:
        (_, dims, _), precision, fit = k.values.shape, k.values.dtype, model.exponentials
        weights = np.array(model.weights[:dims], float)
        super().__init__(rule, dims, penalty, float(abs(model.kernel).sum() * abs(weights).max()))
        self._terms = np.stack([fit.kept, fit.gains, fit.gains * fit.kept**fit.steps], 1).astype(precision)
        self._cut, self._weights = fit.steps, LaneArray.of(weights[None, None], precision)
        [self._multipliers] = self._arrays(1, k)
        self._scratch = (*self._arrays(2, k), LaneArray(len(self._terms), dims, precision).records)

    def add(self, k: LaneArray, extra: LaneArray, stiffness: float) -> None:
        response_kernel.update_multipliers(
            k.records, self._terms, self._cut, self._weights.records, self._allowance, self._multipliers,
            self._scratch, extra.records, self._rates * stiffness,
        )  # fmt: skip


def followed_model(stimulation: Stimulation) -> Safe | ImpulseResponse:
    """Return its model, if it is of a kind that the kernels can follow."""
    if not isinstance(model := stimulation.model, Safe | ImpulseResponse):
        raise InputError(
            f"the built-in projectors follow the SAFE model of PNS or an ImpulseResponse, not {type(model).__name__}."
        )
    return model


def updates_for(
    constraints: Constraints, null: NullRows | None, k: LaneArray, penalties: tuple[float, ...]
) -> list[MultiplierUpdate]:
    updates: list[MultiplierUpdate] = []
    if null is not None:
        updates.append(EqualityUpdate(null, k, penalties))
    for rule in constraints.stimulations:
        if isinstance(model := followed_model(rule), Safe):
            updates.append(SafeUpdate(rule, model, k, penalties[2]))
        else:
            updates.append(ResponseUpdate(rule, model, k, penalties[2]))
    return updates
