"""What each kind of plugin has to do.

A plugin is a frozen pydantic model whose fields are its options. k is in 1/m, as `(shots, points, dims)`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, Literal, Self

from pydantic import Field

from sparkling_core.arrays import FloatArray
from sparkling_core.constraints import Constraints
from sparkling_core.grid import Grid, Sampling
from sparkling_core.model import Model
from sparkling_core.target import Target
from sparkling_core.verdict import Verdict

if TYPE_CHECKING:
    from sparkling_core.job import Job
    from sparkling_core.protocol import Protocol
    from sparkling_core.trajectory import Trajectory

#: The potential between two samples at distance r: −r, or the Green's function of −∇².
Kernel = Literal["euclidean", "coulomb"]

#: Takes shots and a positive weight `(shots, points)` or None; returns shots near the constraint set.
Projection = Callable[[FloatArray, FloatArray | None], FloatArray]


class Plugin(Model, ABC):
    """A variant that a user can choose by `name`."""

    kind: ClassVar[str]
    name: ClassVar[str]
    #: An optional module that it imports when it is used, and the package that brings it.
    requires: ClassVar[tuple[str, str] | None] = None

    def check(self, job: Job) -> None:
        """Raise `InputError` if the job does not suit this plugin. It runs before a design starts."""

    def settled(self, job: Job, sampling: Sampling) -> Self:
        """For a density or an initializer: return a copy whose open options are chosen for these shots."""
        return self

    @classmethod
    def missing(cls) -> str | None:
        """Say how to install what this plugin requires, unless that is there."""
        if cls.requires is None or find_spec(cls.requires[0]):
            return None
        return "needs {}, which is not installed: pip install '{}'".format(*cls.requires)


class Density(Plugin):
    """Where in k-space the samples should lie."""

    kind = "density"
    support: Literal["disc", "square"] = Field(
        "disc", description="Sample only the disc (in 3D, the ball) of radius kmax, or the corners too."
    )

    @abstractmethod
    def evaluate(self, grid: Grid) -> FloatArray:
        """Return values ≥ 0, at any scale, that broadcast to `grid.shape`."""


class Initializer(Plugin):
    """The shots that the descent starts from. Their echo points stay where they are."""

    kind = "initializer"
    #: Whether its shots cover k-space by themselves. They then get next to no noise, and win a tie with the descent.
    covers: ClassVar[bool] = False
    perturbation: float | None = Field(
        None,
        ge=0,
        le=2,
        description="Uniform noise, as a fraction of kmax. Default: by initializer, axes and readout.",
    )

    @abstractmethod
    def shots(self, sampling: Sampling) -> FloatArray:
        """Return `(sampling.shots, sampling.steps + 1, sampling.dims)` as fractions of kmax, within ±1."""


class ForceField(ABC):
    """The forces at one level of the descent."""

    def __init__(self, target: Target) -> None:
        self.target = target

    @abstractmethod
    def force(self, points: FloatArray) -> FloatArray:
        """Return the net force on `points` `(n, dims)`, as a new array of their shape and type.

        That is −∇(kernel * (samples − target)), where the samples and the target each have mass 1.
        """

    def density(self, points: FloatArray) -> FloatArray:
        """Return the target's density at `points`, as a new array. Override it only for speed."""
        return self.target.density_at(points)


class Backend(Plugin):
    """A way to compute the force: attraction to the target, less the repulsion between samples."""

    kind = "backend"
    #: The name of the projector to use with it by default, if that is not the method's own.
    projector: ClassVar[str | None] = None
    kernel: Kernel | None = Field(None, description="Default: coulomb if fast, euclidean if published.")

    @abstractmethod
    def prepare(self, target: Target, kernel: Kernel) -> ForceField:
        """Do the work that the steps of one level share."""

    def to_device(self, k: FloatArray) -> FloatArray:
        """Move shots to where the steps of a level run. The projector has to work on such arrays too."""
        return k

    def to_host(self, k: FloatArray) -> FloatArray:
        """Move shots back to a numpy array."""
        return k

    def memory_bytes(self, cells: tuple[int, ...], kernel: Kernel) -> float:
        """Estimate the memory needed for a target of that shape, beyond the points themselves."""
        return 0.0

    def seconds_per_force(self, points: int) -> float:
        """Estimate the time of one call, so that users are warned of days of work. 0 is unknown."""
        return 0.0


class Projector(Plugin):
    """A way to bring shots back to what the gradients can play."""

    kind = "projector"

    @abstractmethod
    def project(self, k: FloatArray, constraints: Constraints) -> FloatArray:
        """Return the nearest shots that meet `constraints`, in float64. Those that do so stay as they are."""

    def prepare(self, constraints: Constraints) -> Projection:
        """Return a projection for the steps of one level. It may be inexact, and keep state between calls."""
        return lambda k, weights: self.project(k, constraints).astype(k.dtype)


class Strategy(Plugin):
    """How a protocol is divided into descents, and their shots put together."""

    kind = "strategy"
    #: The number of axes that the protocol's geometry must have.
    dims: ClassVar[int]

    @abstractmethod
    def design(self, job: Job) -> FloatArray:
        """Return all shots, within the protocol's limits."""

    def echo_reach(self, job: Job) -> FloatArray:
        """Bound |k| at the echo along each axis. A tight bound lets a centre-out scan have a shorter TE."""
        return job.protocol.geometry.kmax

    def largest_descent(self, job: Job) -> Sampling:
        """Describe the largest descent, for the estimates of time and memory."""
        return job.sampling()

    def density_sampling(self, job: Job) -> Sampling:
        """Describe the samples that follow the density: by default all, on all axes. A stack has only kx and ky."""
        return job.sampling()


class SequenceOptions(Plugin):
    """What the core knows of a sequence type. To write one, subclass `sparkling_sequences.SequenceType`."""

    kind = "sequence"
    #: The keys of `[export]`, which set the form of the sequence's files.
    export_options: ClassVar[type[Model]]

    def check_protocol(self, protocol: Protocol) -> None:
        """Raise `InputError` if the options do not suit the hardware or the geometry, as a protocol is made."""


class Exporter(Plugin):
    """A file format."""

    kind = "exporter"

    @abstractmethod
    def write(self, trajectory: Trajectory, path: Path) -> Verdict | None:
        """Write `path`, or files beside it. Return the checks made on reading them back, if that was done.

        `path` lies in a scratch folder, whose files reach the user only if the checks pass.
        """

    def write_job(self, job: Job, path: Path) -> Verdict | None:
        """Write `job.trajectory`. `export` calls this, so override it too if the format needs `job.registry`."""
        assert job.trajectory is not None
        return self.write(job.trajectory, path)

    def outputs(self, path: Path) -> list[Path]:
        """Return the files that an earlier export to `path` may have left, and that a new one replaces."""
        return [path]
