"""The multi-resolution descent: move the points down the energy, project, refine, and repeat."""

import math
import zlib
from dataclasses import dataclass
from itertools import islice

import numpy as np

from sparkling_core._support.arrays import FloatArray
from sparkling_core._support.progress import Meter
from sparkling_core.designing.checkpoints import Checkpoints
from sparkling_core.designing.frames import among_neighbours
from sparkling_core.designing.levels import Level
from sparkling_core.interfaces import Backend, Kernel, OptimizerMethod, Projector
from sparkling_core.trajectory import LevelHistory
from sparkling_core.values.constraints import Constraints
from sparkling_core.values.grid import Sampling
from sparkling_core.values.target import Target

#: In points. The shortcut on fine levels costs up to 0.1 dB, which is not worth it where a level takes seconds.
LARGE_LEVEL = 1_000_000
#: Shares of the target that are missed count as equal within this ratio, and below this share.
TIE, NEGLIGIBLE = 1.05, 1e-3
#: Shots are followed this many points at a time.
_BATCH = 200_000


@dataclass(frozen=True, eq=False)
class Task:
    """One set of shots to be spread over one target. `Job.task` makes one, and `Job.descend` runs it."""

    #: Unique within a design. It labels progress and checkpoints, and seeds the perturbation.
    name: str
    #: The number, length and limits of the shots.
    sampling: Sampling
    #: Where their points should lie.
    target: Target
    #: `(shots, steps + 1, dims)`: the shots to start from, in 1/m.
    initial: FloatArray
    #: What the shots have to meet, at full resolution.
    constraints: Constraints
    #: Amplitude of the noise added on the coarsest level, as a fraction of kmax.
    perturbation: float
    #: The shots of other frames, whose gaps these should fill.
    neighbours: tuple[FloatArray, ...] = ()
    #: Whether the initial shots are a design by themselves, on which the descent has to improve clearly.
    covers: bool = False

    def __repr__(self) -> str:
        return f"<Task {self.name!r}: {self.sampling.shots} shots on a target of {self.target.shape} cells>"


@dataclass(frozen=True)
class Descent:
    """The tools and settings that all tasks of a design share."""

    method: OptimizerMethod
    backend: Backend
    projector: Projector
    steps: int
    halvings: int
    reheating: float | None
    seed: int
    checkpoints: Checkpoints

    @property
    def kernel(self) -> Kernel:
        return self.backend.kernel or self.method.kernel

    def levels(self, sampling: Sampling) -> list[Level]:
        return Level.ladder(sampling, self.halvings) if self.steps else []

    def steps_on(self, level: Level) -> int:
        """Large fine levels take fewer. A level that starts from noise takes all."""
        shares = self.method.fine_shares
        fine = level.halvings < min(len(shares), self.levels(level.sampling)[0].halvings)
        if fine and level.points > LARGE_LEVEL and not self._reheating(level):
            return math.ceil(self.steps * shares[level.halvings])
        return self.steps

    def work(self, sampling: Sampling) -> float:
        """Return what `run` will report to its meter in all."""
        return sum(self.steps_on(level) * level.points for level in self.levels(sampling))

    def run(self, task: Task, meter: Meter) -> tuple[FloatArray, list[LevelHistory]]:
        """Return shots that meet the task's constraints, and how each level converged."""
        levels = self.levels(task.sampling)
        k, history = self.checkpoints.load(task.name) or (task.initial, [])
        for number, level in enumerate(levels, 1):
            if number <= len(history):
                meter.advance(self.steps_on(level) * level.points, task.name, number, len(levels))
                continue
            if history:
                k = self._shaken(level.refine(k, self.method.subdivision), self._reheating(level), task, level)
            else:
                k = self._shaken(level.decimate(task.initial), task.perturbation, task, level)
            field = self.backend.prepare(task.target.resampled(level.cells), self.kernel)
            if task.neighbours:
                fixed = np.stack([level.decimate(shots) for shots in task.neighbours])
                field = among_neighbours(field, self.backend.to_device(fixed))
            project = self.projector.prepare(level.constrain(task.constraints, self.method.slew_growth))
            k, movement = self.backend.to_device(k), []
            for moved in islice(self.method.iterate(k, field, project, self.kernel), self.steps_on(level)):
                movement.append(_typical_distance(moved, k))
                k = moved
                meter.advance(level.points, task.name, number, len(levels))
            k = self.backend.to_host(k)
            del field, project
            history.append(LevelHistory(task=task.name, points=level.points, movement_per_m=tuple(movement)))
            self.checkpoints.save(task.name, k, history)
        return self.projector.project(k, task.constraints), history

    def better_start(self, task: Task, k: FloatArray) -> FloatArray | None:
        """Return the task's initial shots, made playable, if they miss less of the target than the designed ones."""
        speeds = [_typical_distance(shots[:, 1:], shots[:, :-1]) for shots in (task.initial, k)]
        if not self.steps or (speeds[0] < 0.7 * speeds[1] and not task.covers):
            return None
        # An exact projection of shots that are far from playable would take long, or fail.
        project, goal = self.projector.prepare(task.constraints), self.backend.to_device(task.initial)
        for _ in range(12):
            start = project(goal.copy(), None)
        start = self.backend.to_host(start)
        pixels = task.target.resampled(task.sampling.matrix)
        before, after = (missed_share(shots, pixels) + NEGLIGIBLE for shots in (start, k))
        if before > after * (TIE if task.covers else 1 / TIE) or task.constraints.load(start).max() > 1.2:
            return None
        return self.projector.project(task.initial, task.constraints)

    def _reheating(self, level: Level) -> float:
        """Late noise breaks up the regular mazes of the coarse levels, without disordering the shots in time."""
        default = self.method.reheating if level.sampling.dims == 2 else 0.0
        return (default if self.reheating is None else self.reheating) if level.halvings in (1, 2) else 0.0

    def _shaken(self, k: FloatArray, amplitude: float, task: Task, level: Level) -> FloatArray:
        if amplitude:
            rng = np.random.default_rng([self.seed, zlib.crc32(task.name.encode()), level.halvings])
            k = k + rng.uniform(-1, 1, k.shape) * amplitude * task.sampling.kmax
        return np.ascontiguousarray(k, np.float32)


def _typical_distance(a: FloatArray, b: FloatArray) -> float:
    """Return the mean distance between two sets of shots, from a few of the shots."""
    some = slice(None, None, max(len(a) // 16, 1))
    gaps = a[some] - b[some]  # `magnitude` would refuse arrays on a GPU.
    return float(f"{np.sqrt(np.einsum('...i,...i->...', gaps, gaps)).mean():.4g}")


def missed_share(k: FloatArray, pixels: Target) -> float:
    """Return the mass of the cells that shots `(shots, points, dims)` do not pass."""
    missed, shape = np.ones(pixels.shape, bool), np.array(pixels.shape)
    for shots in np.array_split(k, math.ceil(k[..., 0].size / max(_BATCH, k.shape[1]))):
        # Cartesian lines run along the cells' edges, and are moved off them.
        places = ((shots + pixels.kmax) / pixels.cell + 0.25).astype(np.float32)
        steps = np.diff(places, axis=1)
        for part in np.linspace(0, 1, math.ceil(2 * abs(steps).max(initial=0.5)), endpoint=False, dtype=np.float32):
            cells = (places[:, :-1] + part * steps).astype(np.int32).clip(0, shape - 1)
            missed[tuple(np.moveaxis(cells, -1, 0))] = False
    return float(pixels.masses.sum(where=missed, dtype=float))
