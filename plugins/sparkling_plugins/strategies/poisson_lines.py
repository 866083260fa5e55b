"""Straight readouts through a Poisson-disk pattern."""

from dataclasses import replace

import numpy as np

from sparkling_core import FloatArray, InputError, Job, Projection, Sampling, Strategy, Target

#: Cells per k-space pixel, level by level. The last tells apart the central lines, which are a pixel apart.
_MESHES = (1 / 8, 1 / 4, 1 / 2, 1, 2)


class PoissonLines(Strategy):
    """Lines along z, spread by the descent without gradient limits (Lazarus 2020). The density is 2D."""

    name = "poisson-lines"
    dims = 3

    def check(self, job: Job) -> None:
        if job.protocol.readout.shots < 2:
            raise InputError(
                'strategy.name = "poisson-lines" spreads several lines.',
                key="strategy.name",
                remedy="Use readout.shots = 2 or more.",
            )
        if job.initializer.name != "radial" or job.initializer.model_dump(exclude_defaults=True):
            raise InputError(
                'strategy.name = "poisson-lines" draws its lines from the density.',
                key="strategy.name",
                remedy="Leave out [initializer].",
            )

    def design(self, job: Job) -> FloatArray:
        whole, points = job.sampling(), _spread(job, self.density_sampling(job))
        k = np.empty((whole.shots, whole.steps + 1, 3))
        k[..., :2], k[..., 2] = points[np.lexsort(points.T)][:, None], whole.time * whole.kmax[2]
        return job.project(whole, k)

    def density_sampling(self, job: Job) -> Sampling:
        """Describe all lines as the points of one 2D shot, whose "echo" is the line through k = 0."""
        lines, pixel = job.protocol.readout.shots, 1 / float(job.protocol.geometry.fov_m[:2].max())
        # A density that allows for the samples crowding at k = 0 learns from `speed` that these do not.
        plane = replace(job.sampling(shots=1, dims=2), speed=pixel, acceleration=np.inf)
        return replace(plane, steps=lines - 1, echo_index=0, samples=lines)


def _spread(job: Job, plane: Sampling) -> FloatArray:
    """Draw points from the density, and let them repel each other on finer and finer meshes."""
    target, descent = job.target(plane, tuple(2 * n for n in plane.matrix)), job.descent
    rng, masses = np.random.default_rng(descent.seed + job.frame), target.masses.ravel().astype(float)
    cells = np.unravel_index(rng.choice(masses.size, plane.points, p=masses / masses.sum()), target.shape)
    drawn = (np.stack(cells, -1) + rng.random((plane.points, 2))) * target.cell - plane.kmax
    drawn[plane.echo_index] = 0
    k: FloatArray = drawn[None].astype(np.float32)
    for fineness in _MESHES:
        mesh = target.resampled(tuple(max(round(n * fineness), 8) for n in plane.matrix))
        field = descent.backend.prepare(mesh, descent.kernel)
        steps = descent.method.iterate(k, field, _near(k.copy(), mesh), descent.kernel)
        for _ in range(descent.steps):
            k = next(steps)
    return np.asarray(k[0].clip(-plane.kmax, plane.kmax))


def _near(start: FloatArray, mesh: Target) -> Projection:
    """Hold each point within two cells of its start, and the first at k = 0.

    A point that is alone for many cells feels its own deposit, and would otherwise be thrown far.
    """
    low, high = ((start + side * 2 * mesh.cell).clip(-mesh.kmax, mesh.kmax) for side in (-1, 1))
    low[0, 0] = high[0, 0] = 0
    return lambda k, weights: k.clip(low, high).astype(k.dtype)
