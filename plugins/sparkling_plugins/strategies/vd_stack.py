"""The spherical, variable-density stack of SPARKLING."""

from dataclasses import replace

import numpy as np

from sparkling_core import FloatArray, Job, Sampling, Strategy, Target, Task
from sparkling_core.toolkit import IntArray
from sparkling_plugins.strategies.planes import GOLDEN_ANGLE, stacked, turned


class VdStack(Strategy):
    """Each kz plane gets its slice of the 3D density, and shots in proportion to its mass (Lazarus 2020, eq. 6)."""

    name = "vd-stack"
    dims = 3

    def largest_descent(self, job: Job) -> Sampling:
        # The central plane of a steep density has several times the mean.
        shots, planes = job.protocol.readout.shots, job.protocol.geometry.matrix[2]
        return job.sampling(shots=min(shots, -(-8 * shots // planes)), dims=2)

    def echo_reach(self, job: Job) -> FloatArray:
        sampling = self.largest_descent(job)
        centred = not job.initial(sampling)[:, sampling.echo_index].any()
        return job.protocol.geometry.kmax * ([0, 0, 1] if centred else 1)

    def design(self, job: Job) -> FloatArray:
        slices = _slices(job)
        middle = len(slices) // 2
        mirrored = all(np.allclose(slices[i], slices[-1 - i], rtol=1e-3, atol=0) for i in range(middle))
        counts = apportion(slices.sum((1, 2), dtype=float), job.protocol.readout.shots, mirrored=mirrored)
        # For each plane with shots, the plane whose design it plays.
        sources = {plane: abs(plane) if mirrored else plane for plane in (np.flatnonzero(counts) - middle).tolist()}
        designed = sorted(set(sources.values()), key=abs)
        tasks = [_task(job, plane, slices[middle + plane], int(counts[middle + plane])) for plane in designed]
        designs = dict(zip(designed, job.descend(tasks), strict=True))
        pixel = 1 / float(job.protocol.geometry.fov_m[2])
        return stacked([designs[source] for source in sources.values()], [plane * pixel for plane in sources])


def apportion(masses: FloatArray, total: int, *, mirrored: bool) -> IntArray:
    """Share `total` in proportion to an odd number of `masses`, by largest remainders."""
    ideal = total * masses / masses.sum()
    if not mirrored:
        counts = np.floor(ideal).astype(int)
        counts[np.argsort(counts - ideal, kind="stable")[: total - counts.sum()]] += 1
        return np.asarray(counts)
    # Pairs take an even number, so the middle gets the count nearest its share that has the total's parity.
    middle = len(masses) // 2
    central = total % 2 + 2 * round((ideal[middle] - total % 2) / 2)
    pairs = (total - central) // 2
    side = apportion(masses[middle + 1 :], pairs, mirrored=False) if pairs else np.zeros(middle, int)
    return np.concatenate([side[::-1], [central], side])


def _slices(job: Job) -> FloatArray:
    """Return the masses `(planes, x, y)` in slabs one pixel thick. The planes are symmetric about kz = 0."""
    matrix = job.protocol.geometry.matrix
    masses = np.moveaxis(job.target(job.sampling(), matrix).masses, 2, 0).copy()
    # With an even matrix the planes lie between the cells, and the lone plane at −kmax is left out.
    return masses if matrix[2] % 2 else masses[:-1] + masses[1:]


def _task(job: Job, plane: int, masses: FloatArray, shots: int) -> Task:
    """Design in the smallest centred box that holds the slice, so that mesh and initial shots fit it."""
    whole = job.sampling(shots=shots, dims=2)
    if not masses.any():  # Only the odd shot of a total can land on an empty middle plane.
        masses = np.ones_like(masses)
    occupied = [np.flatnonzero(masses.any(other)) for other in (1, 0)]
    margins = [min(used[0], n - 1 - used[-1], (n - 4) // 2) for used, n in zip(occupied, masses.shape, strict=True)]
    masses = masses[tuple(slice(margin, n - margin) for margin, n in zip(margins, masses.shape, strict=True))]
    sampling = replace(whole, matrix=masses.shape, kmax=whole.kmax * masses.shape / whole.matrix)
    initial = turned(job.initial(sampling), plane * GOLDEN_ANGLE, sampling.kmax).clip(-sampling.kmax, sampling.kmax)
    return job.task(f"plane {plane}", sampling, target=Target.of(masses, sampling.kmax), initial=initial)
