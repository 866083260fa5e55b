"""A protocol with its plugins in place: what a strategy works with."""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np

from sparkling_core._support.arrays import FloatArray
from sparkling_core._support.progress import ProgressCallback
from sparkling_core.designing.checkpoints import Checkpoints
from sparkling_core.designing.descent import Descent, Task
from sparkling_core.designing.frames import frame_shift
from sparkling_core.designing.inputs import OpenOptions, identity, initial_shots, target_on
from sparkling_core.designing.levels import Level
from sparkling_core.designing.rules import Rules, with_ramp
from sparkling_core.designing.runner import Runner
from sparkling_core.interfaces import Backend, Density, Initializer, OptimizerMethod, Projector, Strategy
from sparkling_core.protocol import Protocol
from sparkling_core.registry import Registry
from sparkling_core.trajectory import Trajectory
from sparkling_core.values.constraints import Constraints
from sparkling_core.values.grid import Grid, Sampling
from sparkling_core.values.target import Target

T = TypeVar("T")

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
        self._checkpoints, self._runner = checkpoints or Checkpoints(), Runner(protocol, progress)
        #: How each level has converged so far.
        self.history = self._runner.history
        #: The shares by which shots had to shrink, where a projection did not converge.
        self.shrinkages: list[float] = []
        #: What becomes `Trajectory.choices`.
        self.choices: dict[str, float] = {}
        #: The frame that is being designed. A strategy designs one, and is called once for each.
        self.frame = 0
        self._options = OpenOptions({} if trajectory is None else trajectory.choices)
        self._rules_by_dims: dict[int, Rules] = {}
        self._kept: dict[int, Callable[[Constraints], Constraints]] = {}
        self._results: dict[object, Any] = {}
        self._held_initial: dict[Hashable, FloatArray] = {}
        self._has_cartesian_centre = False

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
        optimizer, method = self.protocol.optimizer, self.protocol.plugin(OptimizerMethod, self.registry)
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
            job = _BeforePns(self.protocol, self.registry) if self.protocol.limits.pns_percent else self
            return np.asarray(np.max([self.strategy.echo_reach(job) for _ in job.frames()], 0))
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
        """Return `work(job)`, computed only once for this job. Hooks and plugins share their results this way.

        Args:
            work: A function of the job. The result is kept under the function itself, so a new lambda is new work.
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
        if not self.protocol.limits.pns_percent:
            return sampling
        own = self.sampling(dims=sampling.dims)
        return replace(sampling, acceleration=self._rules(own).sustained(own, sampling.acceleration, radius_per_m))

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
        return target_on(grid, self._options.settled(self.density, self, sampling))

    def initial(self, sampling: Sampling) -> FloatArray:
        """Return the shots of the protocol's initializer.

        Args:
            sampling: Their number, length and axes.

        Returns:
            `(shots, steps + 1, dims)`: k in 1/m.

        Raises:
            InputError: If the initializer's shots have the wrong shape, or lie outside k-space.
        """
        if (held := self._held_initial.pop(identity(sampling), None)) is not None:
            return held
        return initial_shots(self._options.settled(self.initializer, self, sampling), sampling)

    def echo_points(self, sampling: Sampling) -> FloatArray:
        """Return where the initial shots are at the echo. The first such shots are held for the next `initial`.

        Args:
            sampling: Their number, length and axes.

        Returns:
            `(shots, dims)`: k in 1/m.
        """
        shots = self.initial(sampling)
        if not self._held_initial:
            self._held_initial[identity(sampling)] = shots
        return shots[:, sampling.echo_index].copy()

    def constraints(self, sampling: Sampling, k: FloatArray) -> Constraints:
        """Return the protocol's constraints on some shots, with those of the hook `constrain_shots` and of `keep`.

        Args:
            sampling: The shots' length and limits.
            k: `(shots, steps + 1, dims)` in 1/m. The pinned points, such as the echo, are taken from it.

        Raises:
            InputError: If a shot cannot get from one pinned point to the next in time.
        """
        constraints = replace(self._rules(sampling).constraints(sampling, k), on_shrinking=self.shrinkages.append)
        return self._kept[self.frame](constraints) if self.frame in self._kept else constraints

    def keep(self, constrain: Callable[[Constraints], Constraints], *, cartesian_centre: bool = False) -> None:
        """Make a strategy's own constraints part of all further ones of this frame: in tasks, `project` and a refiner.

        Args:
            constrain: Returns the constraints that it is given, with more. It takes the place of an earlier one.
            cartesian_centre: Whether they hold each shot on a Cartesian line along x, around its echo.
        """
        self._kept[self.frame], self._has_cartesian_centre = constrain, cartesian_centre

    def task(
        self, name: str, sampling: Sampling, *, target: Target | None = None, initial: FloatArray | None = None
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
        initializer = self._options.settled(self.initializer, self, sampling)
        covers, perturbation = initializer.covers, initializer.perturbation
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
        designs = self._runner.run(self.descent, tasks, [self._rules(task.sampling) for task in tasks], self.frame)
        if self._runner.kept_starts:
            self.choices["kept_starts"] = self._runner.kept_starts
        return designs

    def project(self, sampling: Sampling, k: FloatArray) -> FloatArray:
        """Make shots playable again, as after a rotation.

        Args:
            sampling: Their length and limits.
            k: `(shots, steps + 1, dims)` in 1/m.

        Returns:
            The nearest playable shots with the same echo points, in float64. They keep a Cartesian centre.
        """
        constraints, projector = self.constraints(sampling, k), self.descent.projector
        return self._rules(sampling).ended(projector.project(k, constraints), constraints, projector)

    def _rules(self, sampling: Sampling) -> Rules:
        """Collect the plugins' constraints, once for each number of axes."""
        if sampling.dims not in self._rules_by_dims:
            offered = self.registry.hook.constrain_shots(job=self, sampling=sampling)
            self._rules_by_dims[sampling.dims] = Rules.of(self.protocol.limits, sampling.steps, offered)
        return self._rules_by_dims[sampling.dims]


class _BeforePns(Job):
    """Finds the echo points of a PNS-limited design. They decide the shots' share of that limit, and do not need it."""

    def sustained(self, sampling: Sampling, radius_per_m: float) -> Sampling:
        return sampling
