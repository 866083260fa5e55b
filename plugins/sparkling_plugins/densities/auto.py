"""The density that suits a protocol."""

import math
from typing import NamedTuple, Self

import numpy as np
from pydantic import Field

from sparkling_core import FloatArray, Grid, Job, Sampling
from sparkling_plugins.coverage import Parallel, ProfileDensity, largest_cutoff, profile
from sparkling_plugins.initializers.radial import SLIGHT_NOISE, STRONG_NOISE
from sparkling_plugins.initializers.vd_spiral import VdSpiral


class _Rule(NamedTuple):
    #: At the cutoff: pixels of path in each pixel of k-space.
    path: float
    #: Designed shots are as fast as on a circle of so many pixels in radius: after slight noise, and after strong.
    turn_pixels: tuple[float, float]
    core_decay: float
    #: The decay is the first, plus the second over the radius in pixels that the path would fill, up to the third.
    #: The more of an image is known, the more of the rest its sparsity brings back.
    decay: tuple[float, float, float]
    #: With an array: the steepest decay, and the core's if that has to give the coil maps.
    array_decay: float
    calibrating_core: float


RULES = {
    2: _Rule(0.61, (4, 8.5), 0.65, (2.1, 110, 4.6), 2.5, 1.0),
    3: _Rule(0.6, (12, 12), 0.8, (1.5, 45, 3.7), 3.7, 1.0),
}
#: For a 3D density whose shots each stay in a plane, where they fill its core less well.
IN_PLANES = RULES[3]._replace(path=1.0)


class Auto(ProfileDensity):
    """Curves near Nyquist spacing as far out as the shots' path allows, then a decay. It needs no tuning."""

    name = "auto"
    cutoff: float | None = Field(None, gt=0, le=1, description="As in cutoff-decay. Default: by the length of path.")
    decay: float | None = Field(None, ge=0, le=20, description="Default: steeper for less path, or a spiral's own.")
    core_decay: float | None = Field(None, ge=0, le=4, description="Default: 0.65 in 2D, 0.8 in 3D, or a spiral's.")

    def settled(self, job: Job, sampling: Sampling) -> Self:
        if None not in (self.cutoff, self.decay, self.core_decay):
            return self
        if sampling.dims == 2 and isinstance(job.initializer, VdSpiral):
            own = job.initializer.settled(job, sampling).density_options(sampling)
            return self.model_copy(update={key: value for key, value in own.items() if getattr(self, key) is None})
        rule = IN_PLANES if job.strategy.largest_descent(job).dims < sampling.dims else RULES[sampling.dims]
        noise = job.initializer.settled(job, sampling).perturbation if sampling.dims == 2 else None
        turn = float(np.interp(noise or 0, (SLIGHT_NOISE, STRONG_NOISE), rule.turn_pixels))
        return self._for(job.sustained(sampling, turn * _pixel(sampling)), rule, turn, Parallel.of(job, sampling))

    def evaluate(self, grid: Grid) -> FloatArray:
        rule = RULES[grid.sampling.dims]
        own = self._for(grid.sampling, rule, rule.turn_pixels[0], Parallel())
        return profile(grid.radius, own.cutoff or 1, own.decay or 0, own.core_decay or 0)

    def _for(self, sampling: Sampling, rule: _Rule, turn_pixels: float, coils: Parallel) -> Self:
        dims, pixel = sampling.dims, _pixel(sampling)
        speed = (sampling.speed**-2 + 1 / (turn_pixels * pixel * sampling.acceleration)) ** -0.5
        path, radius = sampling.shots * sampling.steps * speed / pixel, (np.arange(1000) + 0.5) / 1000
        filled = (path * dims / ((dims - 1) * math.tau)) ** (1 / dims)
        least, rise, most = rule.decay
        alone = min(least + rise / filled, most)
        decay = coils.between(alone, min(alone, rule.array_decay)) if self.decay is None else self.decay
        core_decay = coils.between(rule.core_decay, rule.calibrating_core if coils.calibration else rule.core_decay)
        core_decay = min(core_decay, decay) if self.core_decay is None else self.core_decay
        shells = (dims - 1) * math.tau * radius ** (dims - 1) * float(np.prod(sampling.kmax / pixel)) / len(radius)

        def cost(cutoff: float) -> float:
            shape = cutoff, decay, core_decay
            return float(coils.path(rule.path, *shape) * (profile(radius, *shape) @ shells) / path)

        cutoff = self.cutoff or largest_cutoff(cost)
        return self.model_copy(update={"cutoff": cutoff, "decay": decay, "core_decay": core_decay})


def _pixel(sampling: Sampling) -> float:
    """Return the geometric mean of its sides, in 1/m."""
    return float(np.prod(2 * sampling.kmax / sampling.matrix) ** (1 / sampling.dims))
