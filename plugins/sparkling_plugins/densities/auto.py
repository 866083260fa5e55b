"""The density that suits a protocol."""

import math
from typing import NamedTuple, Self

import numpy as np
from pydantic import Field

from sparkling_core import Density, FloatArray, Grid, Job, Sampling
from sparkling_plugins.coverage import largest_cutoff, profile
from sparkling_plugins.initializers.vd_spiral import VdSpiral


class _Rule(NamedTuple):
    #: At the cutoff: pixels of path in each pixel of k-space.
    path: float
    core_decay: float
    #: The decay is the first, plus the second over the radius in pixels that the path would fill. The more of an image
    #: is known, the more of the rest its sparsity brings back.
    decay: tuple[float, float]
    #: With more path than this needs, the core gets denser and not wider, which lowers the noise.
    largest_cutoff: float


RULES = {2: _Rule(0.62, 0.5, (1.5, 85), 0.85), 3: _Rule(0.5, 0.8, (1, 28), 0.85)}
DECAYS = (2.0, 4.0)
#: Designed shots are as fast as they could be on a circle of this radius.
TURN_PIXELS = 4


class Auto(Density):
    """Curves near Nyquist spacing as far out as the shots' path allows, then a decay. It needs no tuning."""

    name = "auto"
    cutoff: float | None = Field(None, gt=0, le=1, description="As in cutoff-decay. Default: by the length of path.")
    decay: float | None = Field(None, ge=0, le=20, description="Default: 2 to 4, steeper for less path; or a spiral's own.")
    core_decay: float | None = Field(None, ge=0, le=4, description="Default: 0.5 in 2D, 0.8 in 3D; or a spiral's own.")

    def settled(self, job: Job, sampling: Sampling) -> Self:
        if None not in (self.cutoff, self.decay, self.core_decay):
            return self
        if sampling.dims == 2 and isinstance(job.initializer, VdSpiral):
            own = job.initializer.settled(job, sampling).density_options(sampling)
            return self.model_copy(update={key: value for key, value in own.items() if getattr(self, key) is None})
        return self._for(job.sustained(sampling, TURN_PIXELS * _pixel(sampling)))

    def evaluate(self, grid: Grid) -> FloatArray:
        own = self._for(grid.sampling)
        return profile(grid.radius, own.cutoff or 1, own.decay or 0, own.core_decay or 0)

    def _for(self, sampling: Sampling) -> Self:
        dims, pixel, rule = sampling.dims, _pixel(sampling), RULES[sampling.dims]
        speed = (sampling.speed**-2 + 1 / (TURN_PIXELS * pixel * sampling.acceleration)) ** -0.5
        path, radius = sampling.shots * sampling.steps * speed / pixel, (np.arange(1000) + 0.5) / 1000
        filled = (path * dims / ((dims - 1) * math.tau)) ** (1 / dims)
        decay = round(float(np.clip(rule.decay[0] + rule.decay[1] / filled, *DECAYS)), 2)
        decay = decay if self.decay is None else self.decay
        core_decay = min(rule.core_decay, decay) if self.core_decay is None else self.core_decay
        shells = (dims - 1) * math.tau * radius ** (dims - 1) * float(np.prod(sampling.kmax / pixel)) / len(radius)

        def cost(cutoff: float) -> float:
            return rule.path * float(profile(radius, cutoff, decay, core_decay) @ shells) / path

        cutoff = self.cutoff or largest_cutoff(cost, rule.largest_cutoff)
        return self.model_copy(update={"cutoff": cutoff, "decay": decay, "core_decay": core_decay})


def _pixel(sampling: Sampling) -> float:
    """Return the geometric mean of its sides, in 1/m."""
    return float(np.prod(2 * sampling.kmax / sampling.matrix) ** (1 / sampling.dims))
