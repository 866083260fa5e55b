"""What each kind of plugin has to do.

A plugin is a frozen pydantic model whose fields are its options. k is in 1/m, as `(shots, points, dims)`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, Literal, cast

import numpy as np
from pydantic import Field

from sparkling_core._support.arrays import FloatArray
from sparkling_core._support.display import brief_repr
from sparkling_core._support.model import Model
from sparkling_core.plugin import Job, Plugin
from sparkling_core.protocol import Protocol
from sparkling_core.trajectory import Trajectory
from sparkling_core.values.constraints import Constraints
from sparkling_core.values.grid import Grid, Sampling
from sparkling_core.values.target import Target
from sparkling_core.values.verdict import Verdict

#: The potential K between two samples at a distance r in 1/m. "euclidean" is −r. "coulomb" is the Green's function of
#: −∇², which is −ln(r) / 2π in 2D and 1 / (4π r) in 3D.
Kernel = Literal["euclidean", "coulomb"]

#: A function of shots `(shots, points, dims)` and of positive weights `(shots, points)` or None, which returns shots
#: near the constraint set. See `Projector.prepare`.
Projection = Callable[[FloatArray, FloatArray | None], FloatArray]

#: The subdivision mask of the cubic B-spline, which keeps both gradient limits.
CUBIC = (1 / 8, 1 / 2, 3 / 4, 1 / 2, 1 / 8)


class Density(Plugin):
    """Where in k-space the samples should lie."""

    kind = "density"
    support: Literal["disc", "square"] = Field(
        "disc", description="Sample only the disc (in 3D, the ball) of radius kmax, or the corners too."
    )

    @abstractmethod
    def evaluate(self, grid: Grid) -> FloatArray:
        """Return the density in each cell of a grid. It is normalised, and cut to its `support`, afterwards.

        Args:
            grid: The cells, with k as a fraction of kmax.

        Returns:
            Finite values ≥ 0, at any scale, that broadcast to `grid.shape`. They have to be the same on every call.
        """


class Initializer(Plugin):
    """The shots that the descent starts from. Their echo points stay where they are."""

    kind = "initializer"
    #: Whether its shots cover k-space by themselves. They then get next to no noise, and win a tie with the descent.
    covers: ClassVar[bool] = False
    perturbation: float | None = Field(
        None, ge=0, le=2, description="Uniform noise, as a fraction of kmax. Default: by initializer, axes and readout."
    )

    @abstractmethod
    def shots(self, sampling: Sampling) -> FloatArray:
        """Return the initial shots. They need not keep the gradient limits.

        Args:
            sampling: Their number, length and axes.

        Returns:
            `(sampling.shots, sampling.steps + 1, sampling.dims)`: k as a fraction of kmax, within ±1.
        """


class ForceField(ABC):
    """The forces at one level of the descent. `Backend.prepare` returns one.

    Args:
        target: Where the points should lie.
    """

    def __init__(self, target: Target) -> None:
        #: Where the points should lie.
        self.target = target

    @abstractmethod
    def force(self, points: FloatArray) -> FloatArray:
        """Return the net force on each point, which is the repulsion by all points less the attraction to the target.

        With n points xᵢ of mass 1/n, and the target's masses mⱼ at its cells' centres cⱼ, that is::

            F(x) = Σᵢ f(x − xᵢ) / n − Σⱼ mⱼ · f(x − cⱼ)

        f = −∇K is the push by a unit mass, for the `Kernel` K. It is d / ‖d‖ for "euclidean"; for "coulomb" it is d /
        (2π ‖d‖²) in 2D, and d / (4π ‖d‖³) in 3D. A Coulomb force has to be softened over about a cell. The Euclidean
        form is that of Chaithya et al., "Optimizing full 3D SPARKLING trajectories for high-resolution T2*-weighted
        Magnetic Resonance Imaging", arXiv:2108.02991, 2021.

        Args:
            points: `(n, dims)` in 1/m, as float32; the points of all shots. Some coincide, and some may lie outside the
                target's box. They may not be changed, and n may differ between calls.

        Returns:
            `(n, dims)`: F at each point, which is the way that it should move, as a new array of the points' type. It
            has no unit for "euclidean", and is in m (2D) or m² (3D) for "coulomb".
        """

    def density(self, points: FloatArray) -> FloatArray:
        """Return the target's density at some points, by which a Coulomb step is divided. Override it only for speed.

        Args:
            points: `(n, dims)` in 1/m.

        Returns:
            `(n,)`: mass per volume of k-space, as a new array.
        """
        return self.target.density_at(points)

    def _take_in(self, frames: FloatArray, weight: float) -> bool:
        """Add for good the force of fixed `frames` `(frames, points, dims)`, each times `weight`; or return False."""
        return False


class Backend(Plugin):
    """A way to compute the force: attraction to the target, less the repulsion between samples."""

    kind = "backend"
    #: The name of the projector to use with it by default, if that is not the protocol's default.
    projector: ClassVar[str | None] = None
    kernel: Kernel | None = Field(None, description="Default: that of optimizer.method.")

    @abstractmethod
    def prepare(self, target: Target, kernel: Kernel) -> ForceField:
        """Return the forces of one level, with the work that its steps share done. Several threads may call it.

        Args:
            target: Where the points should lie, on cells that are fine enough for this level.
            kernel: The potential between two points.
        """

    def to_device(self, k: FloatArray) -> FloatArray:
        """Move shots to where the steps of a level run, such as a GPU. The projector has to work on such arrays too.

        Args:
            k: `(shots, points, dims)` in 1/m, as a numpy array.

        Returns:
            The same in an array that numpy's functions accept; by default `k` itself.
        """
        return k

    def to_host(self, k: FloatArray) -> FloatArray:
        """Return shots as a numpy array, from where `to_device` has put them.

        Args:
            k: `(shots, points, dims)` in 1/m.
        """
        return k

    def memory_bytes(self, cells: tuple[int, ...], kernel: Kernel) -> float:
        """Estimate the memory that a level needs beyond its points, so that a job that would not fit is refused.

        Args:
            cells: The target's shape.
            kernel: The potential between two points.

        Returns:
            Bytes; by default 0.
        """
        return 0.0

    def seconds_per_force(self, points: int) -> float:
        """Estimate the time of one call of `ForceField.force`, so that users are warned of days of work.

        Args:
            points: How many it is given.

        Returns:
            Seconds; by default 0, for unknown.
        """
        return 0.0


class Projector(Plugin):
    """A way to bring shots back to what the gradients can play."""

    kind = "projector"

    @abstractmethod
    def project(self, k: FloatArray, constraints: Constraints) -> FloatArray:
        """Return the nearest playable shots, which minimise Σ ‖result − k‖² within the constraints.

        Args:
            k: `(shots, points, dims)` in 1/m. It may not be changed.
            constraints: What the result has to meet, as `Constraints.met_by` judges it.

        Returns:
            Shots of that shape, in float64. Those that were playable stay as they are.
        """

    def prepare(self, constraints: Constraints) -> Projection:
        """Return a projection for the steps of one level. It may be inexact, and keep state between its calls.

        It is called as `projection(k, weights)`, and returns a new array of the shape and type of `k`. With `weights`
        `(shots, points)` it should minimise Σ weights · ‖result − k‖². The default calls `project`, and ignores them.

        Args:
            constraints: Those of the level.
        """
        return lambda k, weights: self.project(k, constraints).astype(k.dtype)


class OptimizerMethod(Plugin):
    """The rule for a step of the descent, and the defaults that go with it. `optimizer.method` names one."""

    kind = "optimizer"
    #: The default of `backend.kernel`.
    kernel: ClassVar[Kernel] = "coulomb"
    #: The default of `optimizer.steps`.
    steps: ClassVar[int] = 40
    #: The default of `optimizer.halvings`.
    halvings: ClassVar[int] = 5
    #: The default of `optimizer.reheating` in 2D. In 3D there is none.
    reheating: ClassVar[float] = 0.0
    #: The mask by which a level's shots are subdivided into the next finer level's.
    subdivision: ClassVar[tuple[float, ...]] = CUBIC
    #: The factor on the bound of ‖Δ²k‖ for each halving.
    slew_growth: ClassVar[float] = 4.0
    #: The share of the steps that large fine levels take, finest first. They cost the most and move the least.
    fine_shares: ClassVar[tuple[float, ...]] = ()

    @abstractmethod
    def iterate(self, k: FloatArray, field: ForceField, project: Projection, kernel: Kernel) -> Iterator[FloatArray]:
        """Yield the shots after each step of one level, without end. Several threads may call it.

        Args:
            k: `(shots, points, dims)` in 1/m, as float32 on the backend's device. It may not be changed.
            field: The forces.
            project: Brings shots back near their constraints.
            kernel: The potential that the forces come from.

        Yields:
            What `project` has returned. It may not be changed during the next step.
        """


class Strategy(Plugin):
    """How a protocol is divided into descents, and their shots put together."""

    kind = "strategy"
    #: The number of axes that the protocol's geometry must have.
    dims: ClassVar[int]

    @abstractmethod
    def design(self, job: Job) -> FloatArray:
        """Design all shots of one frame, usually with `job.task` and `job.descend`.

        Args:
            job: The protocol, with its plugins in place.

        Returns:
            `(readout.shots, steps + 1, dims)`: k in 1/m, within the protocol's limits.
        """

    def echo_reach(self, job: Job) -> FloatArray:
        """Bound k at the echo, before the design. A tight bound lets a centre-out scan have a shorter TE.

        Args:
            job: The design.

        Returns:
            `(dims,)`: the largest magnitude of k along each axis, in 1/m; by default kmax.
        """
        return np.asarray(job.protocol.geometry.kmax)

    def largest_descent(self, job: Job) -> Sampling:
        """Describe the largest descent, for the estimates of time and memory.

        Args:
            job: The design.

        Returns:
            Its shots; by default all.
        """
        return cast(Sampling, job.sampling())

    def density_sampling(self, job: Job) -> Sampling:
        """Describe the shots that follow the density, for the choice of its options and for plots.

        Args:
            job: The design.

        Returns:
            By default all shots, on all axes. A stack has those of one plane, on kx and ky.
        """
        return cast(Sampling, job.sampling())


@dataclass(frozen=True, eq=False)
class Design:
    """One frame's finished shots, and the ways to move them within their constraints. A `Refiner` is handed one."""

    #: `(shots, steps + 1, dims)` in 1/m. It is read-only.
    k: FloatArray
    #: The gradient limits, bands, moments and PNS limits, and every pin of the protocol and the strategy.
    constraints: Constraints
    #: Returns the nearest shots that meet them, in float64. It also keeps a stack's planes and a volume's straight
    #: lines, and the ends where the sequence expects them.
    project: Callable[[FloatArray], FloatArray]
    #: The same for the steps of an iteration: fast and inexact, as `Projector.prepare` describes it.
    project_step: Projection
    #: Takes the share of the refinement that is done, from 0 to 1, and shows it to the user.
    progress: Callable[[float], None]

    __repr__ = brief_repr


class Refiner(Plugin):
    """A way to improve a finished design, within all of its constraints."""

    kind = "refiner"

    @abstractmethod
    def refine(self, job: Job, design: Design) -> FloatArray:
        """Move the shots of one frame.

        Args:
            job: The protocol, with its plugins in place. `job.frame` is the frame's number.
            design: The shots and their constraints.

        Returns:
            What `design.project` has returned; or `design.k`, if nothing was better.
        """


class SequenceOptions(Plugin):
    """What the core knows of a sequence type. To write one, subclass `sparkling_sequences.SequenceType`."""

    kind = "sequence"
    #: The keys of `[export]`, which set the form of the sequence's files.
    export_options: ClassVar[type[Model]]

    def check_protocol(self, protocol: Protocol) -> None:
        """Refuse options that do not suit the hardware or the geometry. It runs when a protocol is made.

        Args:
            protocol: The protocol that chooses this sequence type.

        Raises:
            InputError: To refuse them.
        """


class Exporter(Plugin):
    """A file format, which `export` can name."""

    kind = "exporter"

    @abstractmethod
    def write(self, trajectory: Trajectory, path: Path) -> Verdict | None:
        """Write a trajectory, which has passed the checks against its protocol's limits.

        Args:
            trajectory: What to write.
            path: The file to write, with any others beside it. It lies in a scratch folder, whose files reach the user
                only if the checks pass.

        Returns:
            The checks made on reading the files back, or None if that was not done.
        """

    def write_job(self, job: Job, path: Path) -> Verdict | None:
        """Write `job.trajectory`. `export` calls this, so override it too if the format needs `job.registry`.

        Args:
            job: The export.
            path: As for `write`.
        """
        assert job.trajectory is not None
        return self.write(job.trajectory, path)

    def outputs(self, path: Path) -> list[Path]:
        """Name the files that an earlier export may have left, and that a new one replaces.

        Args:
            path: The file that the user has named.

        Returns:
            All files that `write` makes for it; by default `path` alone.
        """
        return [path]
