"""The convex set of playable shots."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from sparkling_core.arrays import BoolArray, FloatArray, IntArray
from sparkling_core.errors import InputError
from sparkling_core.verdict import ROUNDING


@dataclass(frozen=True, eq=False)
class Vanishing:
    """`rows @ k = 0` along every axis. Each of the rows `(n, points)` sums to zero."""

    rows: FloatArray


class PnsModel(ABC):
    """How gradients stimulate nerves. The stimulation is the norm of that by each axis, and 1 at the limit."""

    @abstractmethod
    def by_axis(self, slew: FloatArray) -> FloatArray:
        """Return each axis's stimulation `(..., time, axes)`, from rest, for slews of that shape."""

    @property
    def memory_steps(self) -> int:
        """After this many steps, nothing is left of a slew. By default it is measured on a single step's."""
        for steps in (4**power for power in range(5, 11)):
            response = abs(self.by_axis(np.eye(steps, 1) * np.ones(3))).max(1)
            if (last := int(np.flatnonzero(response >= 1e-8 * response.max()).max(initial=0))) < steps // 2:
                return last + 1
        raise InputError(f"the PNS model {type(self).__name__} does not return to rest. It should state memory_steps.")

    def decay(self, steps: int | IntArray) -> FloatArray:
        """Return, for each of `steps`, the largest share of a stimulation that is left so long after the last slew."""
        return np.asarray(np.less(steps, self.memory_steps), float)

    def for_design(self, slew_per_bend: float) -> "PnsModel":
        """Return the form that the projectors follow. It takes Δ²k, which `slew_per_bend` turns into T/m/s."""
        raise InputError(
            f"the PNS model {type(self).__name__} can be checked, but limits.pns_percent cannot follow it."
        )

    def coarsened(self, stride: int) -> "PnsModel":
        """Return the model for the second differences of every `stride`-th point. A form for design needs it."""
        raise NotImplementedError(f"{type(self).__name__} lacks `coarsened`.")


@dataclass(frozen=True, eq=False)
class Stimulation:
    """The model, with Δ²k as its slew, stays within `allowance` at each of the `points − 2` differences."""

    model: PnsModel
    allowance: FloatArray
    #: The allowance at further steps after the last difference, during which the slew is zero.
    tail: FloatArray = field(default_factory=lambda: np.empty(0))

    @property
    def whole_allowance(self) -> FloatArray:
        """At the differences, and then in the tail."""
        return np.concatenate([self.allowance, self.tail])

    def scaled(self, factor: float) -> Self:
        return replace(self, allowance=self.allowance * factor, tail=self.tail * factor)

    def shares(self, bends: FloatArray) -> FloatArray:
        """Return the share of `whole_allowance` that is used, `(shots, steps)`, for Δ²k `(shots, points − 2, dims)`."""
        slew = np.pad(bends, ((0, 0), (0, len(self.tail)), (0, 0)))
        return magnitude(self.model.by_axis(slew)) / self.whole_allowance


#: What the hook `constrain_shots` can add to a design.
Rule = Vanishing | Stimulation


@dataclass(frozen=True, eq=False)
class Constraints:
    """Bounds on shots `(shots, points, dims)`, in 1/m and from one point to the next."""

    #: Largest ‖Δk‖.
    speed: float
    #: Largest ‖Δ²k‖.
    acceleration: float
    #: Largest |k| along each axis.
    kmax: FloatArray
    #: Indices of the points that may not move. The first is the echo.
    pins: tuple[int, ...]
    #: Where they lie: `(shots, len(pins), dims)`.
    pinned: FloatArray
    #: Whether speed and acceleration bound each axis, and not the norm.
    per_axis: bool = False
    #: Orthonormal rows `(n, points)` with `null @ k = 0`.
    null: FloatArray | None = None
    #: The first model of stimulation, and any others. `stimulations` has them all.
    stimulation: Stimulation | None = None
    other_stimulations: tuple[Stimulation, ...] = ()
    #: Is told the largest share by which `enforce` shrinks a shot.
    on_shrinking: Callable[[float], None] | None = None
    #: `(points, dims)` from the echo point: a shot that passes all pins, well within the limits. `enforce` needs one
    #: where a shot may not stay at its echo point.
    easy: FloatArray | None = None

    @property
    def stimulations(self) -> tuple[Stimulation, ...]:
        return (*filter(None, [self.stimulation]), *self.other_stimulations)

    def with_stimulations(self, stimulations: Iterable[Stimulation]) -> Self:
        """Return the constraints with these in place of their own."""
        given = tuple(stimulations)
        return replace(self, stimulation=next(iter(given), None), other_stimulations=given[1:])

    def for_shots(self, shots: slice | BoolArray) -> Self:
        """Return the constraints on some of the shots."""
        return replace(self, pinned=self.pinned[shots])

    def scaled(self, factor: float) -> Self:
        """Return the constraints with every bound multiplied by `factor`, as far as the pins allow."""
        return replace(
            self,
            speed=self.speed * factor,
            acceleration=self.acceleration * factor,
            kmax=np.maximum(self.kmax * factor, abs(self.pinned).max((0, 1))),
        ).with_stimulations(rule.scaled(factor) for rule in self.stimulations)

    def load(self, k: FloatArray) -> FloatArray:
        """Return each shot's largest share of a limit. Above 1 it cannot be played."""
        return np.asarray(np.max([share.max(1) for share in self._shares(k)], 0))

    def met_by(self, k: FloatArray) -> BoolArray:
        """Return, for each shot, whether it meets every constraint."""
        met = (abs(k) <= self.kmax * (1 + ROUNDING)).reshape(len(k), -1).all(1)
        met &= (k[:, list(self.pins)] == self.pinned).all((1, 2))
        if self.null is not None:
            met &= (abs(self.null @ k) <= 100 * ROUNDING * self.kmax.max()).all((1, 2))
        return np.asarray(met & (self.load(k) <= 1 + ROUNDING))

    def snap(self, k: FloatArray) -> FloatArray:
        """Return the nearest shots, in float64, that meet the equality constraints."""
        k = k.astype(np.float64)
        k[:, list(self.pins)] = self.pinned
        return k if self.null is None else k - self._null_inverse @ (self.null @ k)

    def enforce(self, k: FloatArray) -> FloatArray:
        """Remove the small excess that an iterative projection leaves, by scaling about the echo point.

        That keeps every equality constraint, except a pin away from the echo point. Scaling about `easy` keeps all.
        """
        # A coarse level has other points than `easy`, and its shots need not be exact.
        easy = self.easy if self.easy is not None and self.easy.shape == k.shape[1:] else None
        base = self.pinned[:, :1] if easy is None else self.pinned[:, :1] + easy
        offsets = self.snap(np.clip(k, -self.kmax, self.kmax)) - base
        room = np.maximum(self.kmax - np.sign(offsets) * base, ROUNDING * self.kmax)
        if easy is None:
            load = self.load(offsets)
        else:  # Each share is convex along the way from `easy` to the shot.
            pairs = zip(self._shares(easy + offsets), self._shares(easy[None]), strict=True)
            load = np.max([((own - least) / (1 - least).clip(ROUNDING)).max(1) for own, least in pairs], 0)
        excess = np.maximum(load, (abs(offsets) / room).max((1, 2)))
        if self.on_shrinking is not None and excess.max() > 1:
            self.on_shrinking(1 - 1 / float(excess.max()))
        return self.snap(base + offsets / np.maximum(excess, 1)[:, None, None])

    def _shares(self, k: FloatArray) -> list[FloatArray]:
        """Return, for each limit, the share of it that is used `(shots, steps)`."""
        steps = np.diff(k, axis=1)
        bends = np.diff(steps, axis=1)
        return [
            magnitude(steps, per_axis=self.per_axis) / self.speed,
            magnitude(bends, per_axis=self.per_axis) / self.acceleration,
            *(rule.shares(bends) for rule in self.stimulations),
        ]

    @cached_property
    def _null_inverse(self) -> FloatArray:
        assert self.null is not None
        on_free = self.null.copy()
        on_free[:, list(self.pins)] = 0
        inverse = np.asarray(np.linalg.pinv(on_free, rcond=1e-8))
        inverse[list(self.pins)] = 0
        return inverse


def orthonormal(rows: FloatArray, *, floor: float = 1e-9) -> FloatArray | None:
    """Return orthonormal rows that span `rows`, without the directions weaker than `floor`; or None."""
    _, strengths, directions = np.linalg.svd(rows, full_matrices=False)
    return directions[strengths > floor] if (strengths > floor).any() else None


def magnitude(vectors: FloatArray, *, per_axis: bool = False) -> FloatArray:
    """Return the Euclidean norm over the last axis, or else the largest component."""
    if per_axis:
        return np.asarray(np.maximum.reduce(abs(np.moveaxis(vectors, -1, 0).copy())))
    return np.asarray(np.sqrt(np.einsum("...i,...i->...", vectors, vectors)))
