"""The convex set of playable shots."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from sparkling_core._support.arrays import BoolArray, FloatArray, IntArray
from sparkling_core._support.display import brief_repr
from sparkling_core.errors import InputError
from sparkling_core.values.verdict import ROUNDING


@dataclass(frozen=True, eq=False)
class EqualityConstraint:
    """A linear constraint on every shot, `rows @ k = 0` along each axis, for the hook `constrain_shots` to return."""

    #: `(n, steps + 1)`: weights on a shot's points, at any scale. Each row has to sum to zero, so that it holds
    #: wherever a shot's echo point lies.
    rows: FloatArray

    __repr__ = brief_repr


class PnsModel(ABC):
    """How gradients stimulate nerves. The stimulation is the Euclidean norm of that by each axis, and 1 at the limit.

    A model has to be causal and proportional to the slew's size, and a sum of slews may not stimulate more than its
    parts do together. `ImpulseResponse` and `Safe` are such models.
    """

    @abstractmethod
    def by_axis(self, slew: FloatArray) -> FloatArray:
        """Return each axis's stimulation, for a nerve that starts at rest.

        Args:
            slew: `(..., time, axes)` in T/m/s, one value for each raster step. There are two or three axes.

        Returns:
            Values ≥ 0 with the shape of `slew`.
        """

    @property
    def memory_steps(self) -> int:
        """After this many raster steps, nothing is left of a slew. By default it is measured on a single step's."""
        for steps in (4**power for power in range(5, 11)):
            response = abs(self.by_axis(np.eye(steps, 1) * np.ones(3))).max(1)
            if (last := int(np.flatnonzero(response >= 1e-8 * response.max()).max(initial=0))) < steps // 2:
                return last + 1
        raise InputError(f"the PNS model {type(self).__name__} does not return to rest. It should state memory_steps.")

    def decay(self, steps: int | IntArray) -> FloatArray:
        """Return the largest share of a stimulation that is left some time after the last slew.

        Args:
            steps: That time, in raster steps; a number or an array.

        Returns:
            Shares from 0 to 1, with the shape of `steps`. By default 1 until `memory_steps`, and then 0.
        """
        return np.asarray(np.less(steps, self.memory_steps), float)

    def for_design(self, slew_per_bend: float) -> "PnsModel":
        """Return the form of the model that the projectors follow under `limits.pns_percent`.

        Args:
            slew_per_bend: The slew, in T/m/s, that makes a second difference Δ²k of 1/m.

        Returns:
            A model that takes Δ²k as its slew, and is nowhere lower than this one. The built-in projectors need a
            `Safe` or an `ImpulseResponse`.

        Raises:
            InputError: By default. The model can then be checked, but not designed for.
        """
        raise InputError(
            f"the PNS model {type(self).__name__} can be checked, but limits.pns_percent cannot follow it: "
            "it has no `for_design`."
        )

    def coarsened(self, stride: int) -> "PnsModel":
        """Return a model on Δ²k for a coarser level of the descent. Only the result of `for_design` needs this.

        Args:
            stride: The level keeps every `stride`-th point of a shot.

        Returns:
            The model for the second differences of those points.
        """
        raise NotImplementedError(f"{type(self).__name__} lacks `coarsened`.")


@dataclass(frozen=True, eq=False)
class Stimulation:
    """A limit on the nerve stimulation by every shot, as `Constraints` holds it and `constrain_shots` may return it."""

    #: It takes Δ²k in 1/m as its slew; see `PnsModel.for_design`.
    model: PnsModel
    #: `(points − 2,)`: the most that the model may give at each second difference, where 1 is 100 %.
    allowance: FloatArray
    #: The allowance at further steps after the last difference, during which the slew is zero.
    tail: FloatArray = field(default_factory=lambda: np.empty(0))

    __repr__ = brief_repr

    @property
    def whole_allowance(self) -> FloatArray:
        """`allowance`, followed by `tail`."""
        return np.concatenate([self.allowance, self.tail])

    def scaled(self, factor: float) -> Self:
        """Return a copy that allows more or less.

        Args:
            factor: On the allowance and its tail.
        """
        return replace(self, allowance=self.allowance * factor, tail=self.tail * factor)

    def shares(self, bends: FloatArray) -> FloatArray:
        """Return how much of the allowance some shots use.

        Args:
            bends: `(shots, points − 2, dims)`, their Δ²k in 1/m.

        Returns:
            `(shots, len(whole_allowance))`: the share at each step. Above 1 the limit is broken.
        """
        slew = np.pad(bends, ((0, 0), (0, len(self.tail)), (0, 0)))
        return magnitude(self.model.by_axis(slew)) / self.whole_allowance


#: What the hook `constrain_shots` can add to a design.
Rule = EqualityConstraint | Stimulation


@dataclass(frozen=True, eq=False)
class Constraints:
    """The convex set of playable shots, which a `Projector` projects onto. `Job.constraints` makes one.

    Shots are `(shots, points, dims)` in 1/m. Δk and Δ²k are differences from one point to the next, so the bounds are
    in 1/m too.
    """

    #: The largest ‖Δk‖, from the gradient's amplitude or the dwell time.
    speed: float
    #: The largest ‖Δ²k‖, from the slew rate.
    acceleration: float
    #: `(dims,)`: k stays within ±`kmax` along each axis.
    kmax: FloatArray
    #: Indices of the points that may not move. The first is the echo.
    pins: tuple[int, ...]
    #: `(shots, len(pins), dims)`: where they lie.
    pinned: FloatArray
    #: Whether speed and acceleration bound each axis, and not the norm.
    per_axis: bool = False
    #: Orthonormal rows `(n, points)` with `null @ k = 0`, from every `EqualityConstraint`; or None.
    null: FloatArray | None = None
    #: The first limit on stimulation, if there is one. `stimulations` has them all.
    stimulation: Stimulation | None = None
    #: The limits after the first.
    other_stimulations: tuple[Stimulation, ...] = ()
    #: Is told the largest share by which `enforce` shrinks a shot.
    on_shrinking: Callable[[float], None] | None = None
    #: `(points, dims)`: a shot that passes all pins well within the limits, measured from its echo point. `enforce`
    #: needs one where a shot may not stay at its echo point.
    easy: FloatArray | None = None

    __repr__ = brief_repr

    @property
    def stimulations(self) -> tuple[Stimulation, ...]:
        """All limits on stimulation."""
        return (*filter(None, [self.stimulation]), *self.other_stimulations)

    def with_stimulations(self, stimulations: Iterable[Stimulation]) -> Self:
        """Return a copy with other limits on stimulation.

        Args:
            stimulations: They take the place of its own.
        """
        given = tuple(stimulations)
        return replace(self, stimulation=next(iter(given), None), other_stimulations=given[1:])

    def for_shots(self, shots: slice | BoolArray) -> Self:
        """Return the constraints on some of the shots.

        Args:
            shots: A slice of them, or a mask `(shots,)`.
        """
        return replace(self, pinned=self.pinned[shots])

    def scaled(self, factor: float) -> Self:
        """Return a copy with tighter or wider bounds. The box still holds the pinned points.

        Args:
            factor: On speed, acceleration, `kmax` and the allowances for stimulation.
        """
        return replace(
            self,
            speed=self.speed * factor,
            acceleration=self.acceleration * factor,
            kmax=np.maximum(self.kmax * factor, abs(self.pinned).max((0, 1))),
        ).with_stimulations(rule.scaled(factor) for rule in self.stimulations)

    def load(self, k: FloatArray) -> FloatArray:
        """Return how hard each shot works the gradients.

        Args:
            k: `(shots, points, dims)` in 1/m.

        Returns:
            `(shots,)`: the largest share of the bounds on speed, acceleration and stimulation. Above 1 a shot cannot be
            played.
        """
        return np.asarray(np.max([share.max(1) for share in self._shares(k)], 0))

    def met_by(self, k: FloatArray) -> BoolArray:
        """Return which shots meet every constraint. Pinned points have to be exact, as `snap` makes them.

        Args:
            k: `(shots, points, dims)` in 1/m.

        Returns:
            `(shots,)` booleans.
        """
        met = (abs(k) <= self.kmax * (1 + ROUNDING)).reshape(len(k), -1).all(1)
        met &= (k[:, list(self.pins)] == self.pinned).all((1, 2))
        if self.null is not None:
            met &= (abs(self.null @ k) <= 100 * ROUNDING * self.kmax.max()).all((1, 2))
        return np.asarray(met & (self.load(k) <= 1 + ROUNDING))

    def snap(self, k: FloatArray) -> FloatArray:
        """Return the nearest shots that meet the equality constraints, which are the pins and `null`.

        Args:
            k: `(shots, points, dims)` in 1/m.

        Returns:
            A new array of that shape, in float64.
        """
        k = k.astype(np.float64)
        k[:, list(self.pins)] = self.pinned
        return k if self.null is None else k - self._null_inverse @ (self.null @ k)

    def enforce(self, k: FloatArray) -> FloatArray:
        """Remove the small excess that an iterative projection leaves, by scaling each shot about its echo point.

        That keeps every equality constraint, except a pin away from the echo point. Scaling about `easy` keeps all.

        Args:
            k: `(shots, points, dims)` in 1/m.

        Returns:
            Playable shots of that shape, in float64. They are the nearest only if `k` was nearly playable.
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


def breach(k: FloatArray, constraints: Constraints) -> str:
    """Name the constraint that some shots break the most."""
    shares = {
        "speed": magnitude(np.diff(k, 1, 1), per_axis=constraints.per_axis).max() / constraints.speed,
        "acceleration": magnitude(np.diff(k, 2, 1), per_axis=constraints.per_axis).max() / constraints.acceleration,
        "kmax": (abs(k) / constraints.kmax).max(),
    }
    name, share = max(shares.items(), key=lambda item: item[1])
    if not share <= 1 + ROUNDING:
        return f"it reaches {share:.7g} times constraints.{name}"
    if (k[:, list(constraints.pins)] != constraints.pinned).any():
        return "its points at constraints.pins are not exactly constraints.pinned"
    return "constraints.null or a limit on stimulation does not hold"


def orthonormal(rows: FloatArray, *, floor: float = 1e-9) -> FloatArray | None:
    """Return orthonormal rows that span `rows`, without the directions weaker than `floor`; or None."""
    _, strengths, directions = np.linalg.svd(rows, full_matrices=False)
    return directions[strengths > floor] if (strengths > floor).any() else None


def magnitude(vectors: FloatArray, *, per_axis: bool = False) -> FloatArray:
    """Return the size of vectors, as the gradient limits count it.

    Args:
        vectors: `(..., dims)`, in any unit.
        per_axis: Take the largest component's magnitude, and not the Euclidean norm.

    Returns:
        `(...)`, in the same unit.
    """
    if per_axis:
        return np.asarray(np.maximum.reduce(abs(np.moveaxis(vectors, -1, 0).copy())))
    return np.asarray(np.sqrt(np.einsum("...i,...i->...", vectors, vectors)))
