"""The constraints on a design's shots, as its protocol and the plugins' hooks state them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from sparkling_core._support.arrays import FloatArray
from sparkling_core.designing.ends import EndsWithin, end_steps
from sparkling_core.errors import InputError
from sparkling_core.interfaces import Projector
from sparkling_core.values.constraints import Constraints, EqualityConstraint, Rule, Stimulation, magnitude, orthonormal
from sparkling_core.values.grid import Sampling
from sparkling_core.values.tables import Limits


@dataclass(frozen=True, eq=False)
class Rules:
    """What holds for every shot with some number of axes, wherever its pinned points lie."""

    limits: Limits
    null: FloatArray | None
    stimulations: list[Stimulation]
    ends: list[EndsWithin]

    @classmethod
    def of(cls, limits: Limits, steps: int, offered: Iterable[Iterable[Rule | EndsWithin]]) -> Self:
        """Sort what the plugins have `offered` through `constrain_shots`."""
        rules = [rule for found in offered for rule in found]
        rules.append(EqualityConstraint(end_steps(steps)[[limits.start == "rest", limits.end == "rest"]]))
        rows = [row for rule in rules if isinstance(rule, EqualityConstraint) for row in rule.rows if row.any()]
        return cls(
            limits,
            null=orthonormal(np.array([row / np.linalg.norm(row) for row in rows])) if rows else None,
            stimulations=[rule for rule in rules if isinstance(rule, Stimulation)],
            ends=[rule for rule in rules if isinstance(rule, EndsWithin)],
        )

    def constraints(self, sampling: Sampling, k: FloatArray) -> Constraints:
        """Return the constraints on shots whose pinned points are those of `k`."""
        limits, echo = self.limits, sampling.echo_index
        # For each pinned point, the point of `k` whose place it takes.
        places = {round(fraction * sampling.steps): echo for fraction in limits.centre_passes}
        for point, rule in ((0, limits.start), (sampling.steps, limits.end)):
            if rule != "free":
                places.setdefault(point, point if rule == "initial" else echo)
        places = {echo: echo} | places
        pins, pinned = tuple(places), k[:, list(places.values())]
        constraints = Constraints(
            sampling.speed, sampling.acceleration, sampling.kmax, pins, pinned, limits.per_axis, self.null
        )
        _require_reachable(constraints)
        return constraints.with_stimulations(self.stimulations)

    def ended(self, k: FloatArray, constraints: Constraints, projector: Projector) -> FloatArray:
        """Return playable shots with their ends where the sequence expects them."""
        for rule in self.ends:
            k = rule.enforce(k, constraints, projector)
        return k

    def sustained(self, shots: Sampling, acceleration: float, radius_per_m: float) -> float:
        """Return how much of an acceleration the limits on stimulation let some shots keep up on a circle."""
        for _ in range(4 if self.stimulations and math.isfinite(acceleration) else 0):
            radius = min(radius_per_m, shots.speed**2 / acceleration)
            angles = math.sqrt(acceleration / radius) * np.arange(shots.steps - 1)
            bends = acceleration * np.stack([np.cos(angles), np.sin(angles), 0 * angles][: shots.dims], -1)
            acceleration /= max(1, *(float(np.quantile(rule.shares(bends[None]), 0.9)) for rule in self.stimulations))
        return acceleration


def _require_reachable(constraints: Constraints) -> None:
    order = np.argsort(constraints.pins)
    distances = magnitude(np.diff(constraints.pinned[:, order], axis=1), per_axis=constraints.per_axis)
    # The rest of the speed is for turning at the pins.
    if (distances > 0.9 * constraints.speed * np.diff(np.sort(constraints.pins))).any():
        raise InputError(
            'limits.start or limits.end = "initial" is too far from the echo, or from limits.centre_passes, to be '
            "reached in time.",
            key="limits.start",
            remedy="Lengthen readout.duration_ms, or move the passes.",
        )
