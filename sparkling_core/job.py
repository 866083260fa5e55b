"""A protocol with its plugins in place: what a strategy works with."""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np

from sparkling_core._support.arrays import FloatArray
from sparkling_core._support.progress import Meter, Progress, ProgressCallback
from sparkling_core._support.threads import in_pieces, parallel_map
from sparkling_core.checkpoints import Checkpoints
from sparkling_core.constraints import Constraints, Stimulation, Vanishing, magnitude, orthonormal
from sparkling_core.descent import Descent, Task
from sparkling_core.ends import EndsWithin, end_steps, with_ramp
from sparkling_core.errors import InputError, PluginError
from sparkling_core.frames import frame_shift, interleaved, neighbours
from sparkling_core.grid import Grid, Sampling
from sparkling_core.interfaces import Backend, Density, Initializer, Plugin, Projector, Strategy
from sparkling_core.levels import Level
from sparkling_core.methods import METHODS
from sparkling_core.protocol import Protocol
from sparkling_core.registry import Registry
from sparkling_core.target import Target
from sparkling_core.trajectory import LevelHistory, Trajectory

T = TypeVar("T")
P = TypeVar("P", bound=Plugin)

#: Designs use this share of the gradient limits. The rest absorbs the rounding in a sequence file.
HEADROOM = 0.999
#: By the number of axes: what frees shots from their lines, and what only breaks the symmetry of those that cover.
PERTURBATION, SLIGHT_PERTURBATION = {2: 0.02, 3: 0.75}, {2: 0.01, 3: 0.04}


class Job:
    """One design or export in the making. A strategy builds tasks from it, and hands them to `descend`.

    Plugins are looked up when they are first used, so that an export needs none of those of the design.

    Args:
        protocol: What is designed or exported.
        registry: Where its plugins are found.
        progress: Is called with a `Progress` after every step.
        checkpoints: Where finished levels are kept. Default: nowhere.
        trajectory: The shots of an export; None for a design.
    """

    def __init__(
        self,
        protocol: Protocol,
        registry: Registry,
        *,
        progress: ProgressCallback | None = None,
        checkpoints: Checkpoints | None = None,
        trajectory: Trajectory | None = None,
    ) -> None:
        #: What is designed or exported.
        self.protocol = protocol
        #: Where its plugins are found.
        self.registry = registry
        #: The shots of an export. It is None while they are being designed.
        self.trajectory = trajectory
        #: How each level has converged so far.
        self.history: list[LevelHistory] = []
        #: The shares by which shots had to shrink, where a projection did not converge.
        self.shrinkages: list[float] = []
        #: What becomes `Trajectory.choices`.
        self.choices: dict[str, float] = {}
        self._reaching = False
        #: The frame that is being designed. A strategy designs one, and is called once for each.
        self.frame = 0
        self._finished: dict[tuple[int, str], FloatArray] = {}
        self._progress, self._checkpoints = progress, checkpoints or Checkpoints()
        self._known_rules: dict[int, tuple[FloatArray | None, list[Any]]] = {}
        self._results: dict[object, Any] = {}
        self._settled_plugins: dict[Hashable, Plugin] = {}
        self._held_initial: dict[Hashable, FloatArray] = {}

    def __repr__(self) -> str:
        doing = "design" if self.trajectory is None else "export"
        return f"<Job: the {doing} of {self.protocol.readout.shots} shots for {self.protocol.hardware.name}>"

    @cached_property
    def strategy(self) -> Strategy:
        """The protocol's strategy, with its options."""
        return self.protocol.plugin(Strategy, self.registry)

    @cached_property
    def density(self) -> Density:
        """The protocol's density, with the options that the user has given."""
        return self.protocol.plugin(Density, self.registry)

    @cached_property
    def initializer(self) -> Initializer:
        """The protocol's initializer, with the options that the user has given."""
        return self.protocol.plugin(Initializer, self.registry)

    @cached_property
    def descent(self) -> Descent:
        """The `backend`, `projector`, `kernel` and settings that all tasks share."""
        optimizer, method = self.protocol.optimizer, METHODS[self.protocol.optimizer.method]
        return Descent(
            method=method,
            backend=self.protocol.plugin(Backend, self.registry),
            projector=self.protocol.plugin(Projector, self.registry),
            steps=method.steps if optimizer.steps is None else optimizer.steps,
            halvings=method.halvings if optimizer.halvings is None else optimizer.halvings,
            reheating=0 if optimizer.reheating is None and self.initializer.covers else optimizer.reheating,
            seed=optimizer.seed,
            checkpoints=self._checkpoints,
        )

    @cached_property
    def echo_reach(self) -> FloatArray:
        """`(dims,)`: the largest magnitude of k at the echo in 1/m, by the strategy's bound or an export's shots."""
        if (trajectory := self.trajectory) is None:
            self._reaching = True
            reach = np.max([self.strategy.echo_reach(self) for _ in self.frames()], 0)
            self._reaching = False
            return np.asarray(reach)
        found = abs(trajectory.k[:, self.protocol.echo_index]).max(0)
        return np.asarray(np.maximum(found, trajectory.echo_reach or 0))

    def frames(self) -> Iterator[int]:
        """Make each frame the current one in turn, and yield its number."""
        before = self.frame
        try:
            for self.frame in range(self.protocol.readout.frames):  # noqa: B020
                yield self.frame
        finally:
            self.frame = before

    def once(self, work: Callable[["Job"], T]) -> T:
        """Compute something only once for this job. Hooks and plugins share their results this way.

        Args:
            work: A function of the job. The result is kept under the function itself, so a new lambda is new work.

        Returns:
            `work(job)`.
        """
        if work not in self._results:
            self._results[work] = work(self)
        return cast(T, self._results[work])

    def sampling(self, *, shots: int | None = None, dims: int | None = None) -> Sampling:
        """Describe the protocol's shots, or those of a part of the design.

        Args:
            shots: How many. Default: `readout.shots`.
            dims: Keep only the first so many axes, such as 2 for a plane of a volume. Default: all.

        Returns:
            Their description, with 99.9 % of the protocol's gradient limits.
        """
        protocol, raster = self.protocol, self.protocol.hardware.raster_s
        slew = protocol.hardware.gamma_hz_per_t * protocol.max_slew_t_per_m_per_s
        return Sampling(
            shots=shots or protocol.readout.shots,
            steps=protocol.steps,
            echo_index=protocol.echo_index,
            samples=max(math.floor(protocol.steps * raster / protocol.dwell_s + 1e-6), 1),
            matrix=protocol.geometry.matrix[:dims],
            kmax=protocol.geometry.kmax[:dims],
            speed=HEADROOM * protocol.max_speed_per_m_per_s * raster,
            acceleration=HEADROOM * slew * raster**2,
            frame_shift=frame_shift(self.frame),
        )

    def sustained(self, sampling: Sampling, radius_per_m: float) -> Sampling:
        """Return a sampling with the acceleration that `limits.pns_percent` lets a shot keep up on a circle.

        Args:
            sampling: The shots. They are returned as they are if there is no such limit.
            radius_per_m: The circle's radius in k-space.
        """
        # That limit's share for the shots follows from their echo points, which do not depend on it.
        if self._reaching or not self.protocol.limits.pns_percent:
            return sampling
        own, acceleration = self.sampling(dims=sampling.dims), sampling.acceleration
        rules = [rule for rule in self._rules(own)[1] if isinstance(rule, Stimulation)]
        for _ in range(4 if rules and math.isfinite(acceleration) else 0):
            radius = min(radius_per_m, own.speed**2 / acceleration)
            angles = math.sqrt(acceleration / radius) * np.arange(own.steps - 1)
            bends = acceleration * np.stack([np.cos(angles), np.sin(angles), 0 * angles][: own.dims], -1)
            acceleration /= max(1, *(float(np.quantile(rule.shares(bends[None]), 0.9)) for rule in rules))
        return replace(sampling, acceleration=acceleration)

    def target(self, sampling: Sampling, cells: tuple[int, ...] | None = None) -> Target:
        """Evaluate the protocol's density.

        Args:
            sampling: The shots that will follow it.
            cells: The cells along each axis. Default: those of the finest level of the descent.

        Returns:
            The density on its support, with a mass of 1.

        Raises:
            InputError: If its values have the wrong shape, are negative or not finite, or are all zero.
        """
        grid = Grid(cells or Level(sampling, 0).cells, sampling)
        values = np.asarray(self._settled(self.density, sampling).evaluate(grid))
        subject = f"the density {self.density.name!r}"
        try:
            values = np.broadcast_to(values, grid.shape)
        except ValueError:
            raise PluginError(f"{subject} returned the shape {values.shape}, not {grid.shape}.") from None
        if np.iscomplexobj(values) or not (np.isfinite(values).all() and values.min() >= 0):
            raise PluginError(f"{subject} has values that are negative, complex or not finite.")
        if self.density.support == "disc":
            values = values * (grid.radius <= 1)
        if not values.any():
            raise PluginError(f"{subject} is zero everywhere on its support, the {self.density.support}.")
        return Target.of(values, sampling.kmax)

    def initial(self, sampling: Sampling) -> FloatArray:
        """Return the shots of the protocol's initializer.

        Args:
            sampling: Their number, length and axes.

        Returns:
            `(shots, steps + 1, dims)`: k in 1/m.

        Raises:
            InputError: If the initializer's shots have the wrong shape, or lie outside k-space.
        """
        if (held := self._held_initial.pop(self._key(sampling), None)) is not None:
            return held
        shots = np.asarray(self._settled(self.initializer, sampling).shots(sampling))
        subject = f"the initializer {self.initializer.name!r}"
        if shots.shape != (expected := (sampling.shots, sampling.steps + 1, sampling.dims)):
            raise PluginError(f"{subject} returned the shape {shots.shape}, not {expected}.")
        if np.iscomplexobj(shots):
            raise PluginError(f"{subject} returned complex values. kx and ky go side by side, on the last axis.")
        if not (shots.min() >= -1 - 1e-6 and shots.max() <= 1 + 1e-6):
            raise PluginError(f"{subject} returned values outside ±1. They are fractions of kmax.")
        k, kmax = np.empty(shots.shape), np.tile(sampling.kmax, (shots.shape[1], 1))
        in_pieces(lambda out, some: np.multiply(some.clip(-1, 1), kmax, out=out), k, interleaved(shots, sampling))
        return k

    def echo_points(self, sampling: Sampling) -> FloatArray:
        """Return where the initial shots are at the echo. The first such shots are held for the next `initial`.

        Args:
            sampling: Their number, length and axes.

        Returns:
            `(shots, dims)`: k in 1/m.
        """
        shots = self.initial(sampling)
        if not self._held_initial:
            self._held_initial[self._key(sampling)] = shots
        return shots[:, sampling.echo_index].copy()

    def constraints(self, sampling: Sampling, k: FloatArray) -> Constraints:
        """Return the protocol's constraints on some shots, with those that the hook `constrain_shots` adds.

        Args:
            sampling: The shots' length and limits.
            k: `(shots, steps + 1, dims)` in 1/m. The pinned points, such as the echo, are taken from it.

        Raises:
            InputError: If a shot cannot get from one pinned point to the next in time.
        """
        limits, echo = self.protocol.limits, sampling.echo_index
        # For each pinned point, the point of `k` whose place it takes.
        places = {round(fraction * sampling.steps): echo for fraction in limits.centre_passes}
        for point, rule in ((0, limits.start), (sampling.steps, limits.end)):
            if rule != "free":
                places.setdefault(point, point if rule == "initial" else echo)
        places = {echo: echo} | places
        null, rules = self._rules(sampling)
        constraints = Constraints(
            sampling.speed, sampling.acceleration, sampling.kmax, tuple(places), k[:, list(places.values())],
            limits.per_axis, null, on_shrinking=self.shrinkages.append,
        ).with_stimulations(rule for rule in rules if isinstance(rule, Stimulation))  # fmt: skip
        _require_reachable(constraints)
        return constraints

    def task(
        self,
        name: str,
        sampling: Sampling,
        *,
        target: Target | None = None,
        initial: FloatArray | None = None,
    ) -> Task:
        """Make a task for `descend`.

        Args:
            name: Unique within the design. It labels progress and checkpoints, and seeds the perturbation.
            sampling: Its shots.
            target: Where their points should lie. Default: by the protocol's density.
            initial: `(shots, steps + 1, dims)` in 1/m; the echo points stay there. Default: by the protocol's
                initializer.
        """
        initial = self.initial(sampling) if initial is None else initial
        perturbation, covers = self._settled(self.initializer, sampling).perturbation, self.initializer.covers
        if perturbation is None:
            perturbation = (SLIGHT_PERTURBATION if covers else PERTURBATION)[sampling.dims]
        constraints = self.constraints(sampling, initial)
        target = with_ramp(target or self.target(sampling), sampling, constraints)
        return Task(name, sampling, target, initial.astype(np.float32), constraints, perturbation, covers=covers)

    def descend(self, tasks: Sequence[Task]) -> list[FloatArray]:
        """Design the shots of some tasks, side by side.

        Args:
            tasks: Each is designed by itself, and does not feel the others.

        Returns:
            For each task, playable shots `(shots, steps + 1, dims)` in 1/m.
        """
        meter = Meter(sum(self.descent.work(task.sampling) for task in tasks), self._progress and self._report)
        results = parallel_map(lambda task: self.descent.run(self._in_frame(task), meter), tasks)
        self.history += [level for _, history in results for level in history]
        designs = [k for k, _ in results]
        if self.protocol.optimizer.keep_better_start:
            starts = parallel_map(lambda pair: self.descent.better_start(*pair), list(zip(tasks, designs, strict=True)))
            designs = [k if start is None else start for start, k in zip(starts, designs, strict=True)]
            if kept := sum(start is not None for start in starts):
                self.choices["kept_starts"] = self.choices.get("kept_starts", 0) + kept
        designs = [self._ended(k, t.sampling, t.constraints) for t, k in zip(tasks, designs, strict=True)]
        if self.protocol.readout.frames > 1:
            for task, k in zip(tasks, designs, strict=True):
                self._finished[self.frame, task.name] = k.astype(np.float32)
        return designs

    def project(self, sampling: Sampling, k: FloatArray) -> FloatArray:
        """Make shots playable again, as after a rotation.

        Args:
            sampling: Their length and limits.
            k: `(shots, steps + 1, dims)` in 1/m.

        Returns:
            The nearest playable shots with the same echo points, in float64.
        """
        constraints = self.constraints(sampling, k)
        return self._ended(self.descent.projector.project(k, constraints), sampling, constraints)

    def _key(self, sampling: Sampling) -> Hashable:
        """Return all that a plugin's choices for some shots depend on. See `sustained` for the last."""
        described = vars(sampling) | {"kmax": sampling.kmax.tobytes()}
        return *described.values(), self._reaching and bool(self.protocol.limits.pns_percent)

    def _settled(self, plugin: P, sampling: Sampling) -> P:
        """Let a plugin choose its open options, or give it those of the design. Note those for the whole design."""
        if (known := (plugin.kind, self._key(sampling))) in self._settled_plugins:
            return cast(P, self._settled_plugins[known])
        if self.trajectory is not None:
            stored = {
                key: self.trajectory.choices.get(f"{plugin.kind}.{key}") for key, value in plugin if value is None
            }
            plugin = plugin.model_copy(update=stored)
        if (settled := plugin.settled(self, sampling)) is not plugin:
            whole = self.strategy.density_sampling(self)
            if (sampling.dims, sampling.shots) == (whole.dims, whole.shots):
                self.choices |= {f"{plugin.kind}.{key}": v for key, v in settled if v != getattr(plugin, key)}
        self._settled_plugins[known] = settled
        return settled

    def _ended(self, k: FloatArray, sampling: Sampling, constraints: Constraints) -> FloatArray:
        for rule in self._rules(sampling)[1]:
            k = rule.enforce(k, constraints, self.descent.projector) if isinstance(rule, EndsWithin) else k
        return k

    def _in_frame(self, task: Task) -> Task:
        """Give a task the shots that its namesakes in the neighbouring frames have made."""
        if not self.frame:
            return task
        found = (self._finished.get((n, task.name)) for n in neighbours(self.frame, self.protocol.readout.frames))
        alike = tuple(k for k in found if k is not None and k.shape == task.initial.shape)
        return replace(task, name=f"{task.name} of frame {self.frame + 1}", neighbours=alike)

    def _report(self, state: Progress) -> None:
        assert self._progress is not None
        self._progress(replace(state, fraction=(self.frame + state.fraction) / self.protocol.readout.frames))

    def _rules(self, sampling: Sampling) -> tuple[FloatArray | None, list[Any]]:
        """Collect the plugins' constraints, once for each number of axes."""
        if sampling.dims not in self._known_rules:
            offered = self.registry.hook.constrain_shots(job=self, sampling=sampling)
            rules = [rule for found in offered for rule in found]
            limits = self.protocol.limits
            rules.append(Vanishing(end_steps(sampling.steps)[[limits.start == "rest", limits.end == "rest"]]))
            rows = [row for rule in rules if isinstance(rule, Vanishing) for row in rule.rows if row.any()]
            null = orthonormal(np.array([row / np.linalg.norm(row) for row in rows])) if rows else None
            self._known_rules[sampling.dims] = null, [rule for rule in rules if not isinstance(rule, Vanishing)]
        return self._known_rules[sampling.dims]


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
