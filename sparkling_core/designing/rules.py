"""The constraints on a design's shots, as its protocol and the plugins' hooks state them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sparkling_core._support.arrays import BoolArray, FloatArray
from sparkling_core.errors import InputError
from sparkling_core.interfaces import Projector
from sparkling_core.values.constraints import Constraints, EqualityConstraint, Rule, Stimulation, magnitude, orthonormal
from sparkling_core.values.grid import Grid, Sampling
from sparkling_core.values.tables import Limits
from sparkling_core.values.target import Target

_EXACT_PER_M = 1e-8


def end_steps(steps: int) -> FloatArray:
    """Return weights `(2, points)` on a shot's points that give its first step, and its last."""
    rows = np.zeros((2, steps + 1))
    rows[0, :2] = rows[1, -2:] = -1, 1
    return rows


def with_ramp(target: Target, sampling: Sampling, constraints: Constraints) -> Target:
    """Add to a target the samples that shots spend near k = 0 if they are at rest there.

    Those cannot move. Were they not expected, they would push all others away, and leave a hole around the centre.
    """
    if sampling.arms == 2 or constraints.null is None or constraints.pinned[:, 0].any():
        return target
    if magnitude(constraints.null @ end_steps(sampling.steps)[int(sampling.echo_index > 0)]) ** 2 < 1.999:
        return target
    # Against full speed, a ramp loses half of its time. That goes into a Gaussian of half a pixel.
    share = min(sampling.speed / sampling.acceleration / sampling.steps, 0.5) / 2
    axes = Grid(target.shape, sampling).axes
    squares = sum((axis * pixels) ** 2 for axis, pixels in zip(axes, sampling.matrix, strict=True))
    bump = np.exp((np.min(squares) - squares) / 2)
    return Target.of((1 - share) * target.masses + share / bump.sum() * bump, target.kmax)


@dataclass(frozen=True, eq=False)
class EndsWithin:
    """Both ends lie within an ellipsoid. It goes with a `Stimulation`, and holds for the shots that have that."""

    #: `(dims,)` in 1/m; infinite along an axis that is free.
    semi_axes: FloatArray

    def met_by(self, k: FloatArray, constraints: Constraints) -> BoolArray:
        """Return which shots end within it, or need not."""
        ends = [end for end in (0, k.shape[1] - 1) if end not in constraints.pins and constraints.stimulations]
        return np.asarray((magnitude(k[:, ends] / self.semi_axes) <= 1).all(1))

    def enforce(self, k: FloatArray, constraints: Constraints, projector: Projector) -> FloatArray:
        """Project the few shots again that end outside, with their ends pinned just within."""
        if not (outside := ~self.met_by(k, constraints)).any():
            return k
        ends = [end for end in (0, k.shape[1] - 1) if end not in constraints.pins]
        sizes = magnitude(k[outside][:, ends] / self.semi_axes)
        factors = np.where(np.isfinite(self.semi_axes), np.minimum(0.99 / sizes[..., None].clip(0.5), 1), 1)
        pinned = np.concatenate([constraints.pinned[outside], k[outside][:, ends] * factors], 1)
        k = k.copy()
        k[outside] = projector.project(k[outside], replace(constraints, pins=(*constraints.pins, *ends), pinned=pinned))
        return k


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
        # It takes them to be at rest only if they are so more exactly than a projector has to make them.
        if constraints.null is not None and (loose := abs(constraints.null @ k).max((1, 2)) > _EXACT_PER_M).any():
            k = k.copy()
            k[loose] = constraints.for_shots(loose).snap(k[loose])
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
