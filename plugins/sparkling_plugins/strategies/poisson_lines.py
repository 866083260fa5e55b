"""Straight readouts through a Poisson-disk pattern."""

from dataclasses import replace

import numpy as np

from sparkling_core import Constraints, FloatArray, InputError, Job, Projector, Sampling, Strategy, Task
from sparkling_core.progress import Meter


class PoissonLines(Strategy):
    """Lines along z, spread over kx and ky by the descent without gradient limits (Lazarus 2020). The density is 2D."""

    name = "poisson-lines"
    dims = 3

    def check(self, job: Job) -> None:
        if job.protocol.readout.shots < 2:
            raise InputError(
                'strategy.name = "poisson-lines" spreads several lines. Use readout.shots = 2 or more.'
            )

    def design(self, job: Job) -> FloatArray:
        plane, whole = cross_section(job), job.sampling()
        target, rng = job.target(plane), np.random.default_rng(job.protocol.optimizer.seed)
        masses = target.masses.ravel().astype(float)
        cells = np.unravel_index(rng.choice(masses.size, whole.shots, p=masses / masses.sum()), target.shape)
        drawn = (np.stack(cells, -1) + rng.random((whole.shots, 2))) * target.cell - plane.kmax
        free = Constraints(np.inf, np.inf, plane.kmax, (0,), np.zeros((1, 1, 2)))
        task = Task("the lines", plane, target, drawn[None].astype(np.float32), free, perturbation=0)
        descent = replace(job.descent, projector=_Box(), halvings=0)
        [points], history = descent.run(task, Meter(descent.work(plane), None))
        job.history += history

        k = np.empty((whole.shots, whole.steps + 1, 3))
        k[..., :2], k[..., 2] = points[np.lexsort(points.T)][:, None], whole.time * whole.kmax[2]
        return job.project(whole, k)


def cross_section(job: Job) -> Sampling:
    """Describe all lines as the points of one 2D shot, whose "echo" is the line through k = 0."""
    lines, pixel = job.protocol.readout.shots, 1 / float(job.protocol.geometry.fov_m[:2].max())
    # A density that allows for the samples crowding at k = 0 learns from `speed` that these do not.
    return replace(job.sampling(shots=1, dims=2), steps=lines - 1, echo_index=0, samples=lines, speed=pixel)


class _Box(Projector):
    """Keeps the points inside k-space, and nothing more."""

    name = "box"

    def project(self, k: FloatArray, constraints: Constraints) -> FloatArray:
        return constraints.snap(k.clip(-constraints.kmax, constraints.kmax))
