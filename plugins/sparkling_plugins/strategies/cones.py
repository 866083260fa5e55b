"""SPARKLING in conic sectors."""

import math
import warnings
from dataclasses import replace

import numpy as np
from pydantic import Field

from sparkling_core import FloatArray, Grid, InputError, Job, Sampling, SparklingWarning, Strategy, Target, Task
from sparkling_core.toolkit import magnitude, mesh_cells, parallel_map
from sparkling_plugins.initializers.radial import Radial
from sparkling_plugins.initializers.spokes import angle_range, unit_vectors
from sparkling_plugins.sphere_partition import Zone, zones_for
from sparkling_plugins.strategies.planes import playable_when_turned, turned

#: A sector's box is this much wider than the sector.
MARGIN = 1.15
#: A sector is drawn on cells this many times finer than the mesh, unless that makes too many.
SUPERSAMPLING, MAX_CELLS = 2, 2_000_000
#: The share of a density that may depend on the direction.
MAX_ASYMMETRY = 0.05


class Cones(Strategy):
    """One shot for each latitude, designed in its own sector and then turned about z (Lazarus et al. 2020).

    The density has to be the same in all directions. Sectors are laid out in a ball of the largest kmax; shrinking
    the other axes afterwards keeps the limits.
    """

    name = "cones"
    dims = 3
    thickness_pixels: float = Field(
        2, gt=0, le=100, description="Least width of a sector, which would otherwise vanish at the origin."
    )

    def check(self, job: Job) -> None:
        if not isinstance(job.initializer, Radial) or job.initializer.name != Radial.name:
            raise InputError(
                f'initializer.name = {job.initializer.name!r} does not apply to the strategy "cones", whose shots '
                "start along the axes of their sectors.",
                key="initializer.name",
                remedy='Use "radial".',
            )
        if job.initializer.angles == "golden":
            raise InputError(
                'initializer.angles = "golden" does not apply to the strategy "cones", whose sectors are fixed.',
                key="initializer.angles",
                remedy='Use "uniform"; sequence.shot_order = "golden" spreads consecutive shots.',
            )
        if (asymmetry := _asymmetry(job)) > MAX_ASYMMETRY:
            raise InputError(
                f'the strategy "cones" puts equally many samples in every direction, and {asymmetry:.0%} of the '
                f"density {job.density.name!r} would have to move for that.",
                remedy='Use "full-3d".',
            )
        if job.density.support != "disc":
            message = 'The strategy "cones" stays within the ball of radius kmax, whatever density.support is.'
            warnings.warn(message, SparklingWarning, stacklevel=2)

    def echo_reach(self, job: Job) -> FloatArray:
        return np.zeros(3)

    def largest_descent(self, job: Job) -> Sampling:
        return self._sampling(job, _zones(job)[0])

    def design(self, job: Job) -> FloatArray:
        whole, zones = job.sampling(), _zones(job)
        density = job.target(whole)
        tasks = [self._task(job, f"latitude {n}", zone, density) for n, zone in enumerate(zones, 1)]
        shrink = whole.kmax / whole.kmax.max()

        def latitude(zone: Zone, k: FloatArray) -> FloatArray:
            k = k @ _frame(zone)
            if (slowed := playable_when_turned(job, whole, first := k * shrink, list(zone.azimuths))) is not first:
                k = slowed / shrink
            return np.concatenate([turned(k, azimuth, np.ones(3)) * shrink for azimuth in zone.azimuths])

        shots = parallel_map(lambda pair: latitude(*pair), list(zip(zones, job.descend(tasks), strict=True)))
        k = np.concatenate(shots)
        if isinstance(job.initializer, Radial):  # A sector is its own reflection, so a shot may run either way.
            k = job.initializer.directed(k, whole)
        # This enforces what depends on the direction: the box, and any limit on single axes.
        return job.project(whole, k)

    def _sampling(self, job: Job, zone: Zone) -> Sampling:
        """Describe one shot in the frame of its sector: x along the axis, in a box that just holds it."""
        whole, fov = job.sampling(shots=1), float(job.protocol.geometry.fov_m.max())
        radius = float(whole.kmax.max())
        colatitude, azimuth = np.meshgrid(
            np.linspace(zone.top, zone.bottom, 17), np.linspace(-1, 1, 17) * math.pi / zone.regions
        )
        rim = unit_vectors(np.cos(colatitude), azimuth)
        across = MARGIN * np.maximum(radius * abs(rim @ _frame(zone).T).max((0, 1)), self.thickness_pixels / fov / 2)
        kmax = np.array([radius, *np.minimum(across[1:], radius)])
        return replace(whole, kmax=kmax, matrix=tuple(math.ceil(2 * side * fov) for side in kmax))

    def _task(self, job: Job, name: str, zone: Zone, density: Target) -> Task:
        sampling = self._sampling(job, zone)
        symmetric, cells = angle_range(sampling) == math.pi, mesh_cells(sampling)
        finer = SUPERSAMPLING if math.prod(cells) * SUPERSAMPLING**3 <= MAX_CELLS else 1
        grid = Grid(tuple(finer * n for n in cells), sampling)
        local = np.stack(np.broadcast_arrays(*grid.axes), -1) * sampling.kmax
        points, distance = local @ _frame(zone), magnitude(local)

        core = max(
            self.thickness_pixels / float(job.protocol.geometry.fov_m.max()) / 2, *(2 * sampling.kmax / grid.shape)[1:]
        )
        inside = zone.first_contains(points) | (symmetric & zone.first_contains(-points))
        inside |= (magnitude(local[..., 1:]) <= core) & (symmetric | (local[..., 0] > 0))
        inside &= distance <= sampling.kmax[0]
        # Thickening spreads a sector's mass at each radius, and must not add to it.
        dilution = np.minimum(zone.solid_angle * distance**2 / (math.pi * core**2), 1)
        in_volume = (points * (density.kmax / sampling.kmax[0])).reshape(-1, 3)
        values = density.density_at(in_volume).reshape(grid.shape) * inside * dilution
        if not values.any():
            raise InputError(f'the density is zero all over {name} of the strategy "cones".', remedy='Use "full-3d".')

        initial = np.zeros((1, sampling.steps + 1, 3))
        initial[0, :, 0] = (sampling.time if symmetric else abs(sampling.time)) * sampling.kmax[0]
        task = job.task(name, sampling, target=Target.of(values, sampling.kmax).resampled(cells), initial=initial)
        # The sector's axes are not the scanner's.
        return replace(task, constraints=replace(task.constraints, per_axis=False).with_stimulations(()))


def _asymmetry(job: Job) -> float:
    """Return the share of the density within the ball that differs from the mean at its radius."""
    grid = Grid((16, 16, 16), job.sampling())
    masses = job.target(grid.sampling, tuple(2 * n for n in grid.shape)).resampled(grid.shape).masses
    inside = grid.radius < 0.9
    shells = np.unique(grid.radius[inside].round(4), return_inverse=True)[1]
    means = np.bincount(shells, masses[inside]) / np.bincount(shells)
    return float(abs(masses[inside] - means[shells]).sum() / 2 / masses.sum())


def _zones(job: Job) -> list[Zone]:
    return zones_for(job.protocol.readout.shots, symmetric=angle_range(job.sampling()) == math.pi)


def _frame(zone: Zone) -> FloatArray:
    """Return, as rows, the axis of the zone's first sector, and the directions east and north of it."""
    sin, cos = math.sin(zone.colatitude), math.cos(zone.colatitude)
    return np.array([[sin, 0, cos], [0, 1, 0], [-cos, 0, sin]])
