"""Interleaved spirals."""

import math

import numpy as np
from pydantic import Field

from sparkling_core import FloatArray, Initializer, Sampling
from sparkling_plugins.initializers.spokes import even_angles, require_dims

#: The share of the way that a shot could go at full speed, which the default spiral goes.
PATH_SHARE = 0.5


class Spiral(Initializer):
    """Archimedean spirals: centre-out if the echo fraction is 0, and in-out if it is 0.5."""

    name = "spiral"
    turns: float | None = Field(
        None, gt=0, le=1000, description="From the centre to the edge. Default: what the readout has time for."
    )
    radial_power: float = Field(
        1, ge=1, le=10, description="The radius grows as the angle to this power; above 1 the centre is denser."
    )

    def shots(self, sampling: Sampling) -> FloatArray:
        require_dims(self, sampling, 2)
        power, time = self.radial_power, sampling.time
        # An arm of n turns is about 2π·n·kmax / (power + 1) long.
        length = PATH_SHARE * sampling.speed * sampling.arm_steps / float(sampling.kmax.max())
        turns = self.turns or length * (power + 1) / (2 * math.pi)
        progress = abs(time) ** (1 / (power + 1))  # At constant speed.
        angle = even_angles(sampling)[:, None] + 2 * math.pi * turns * progress
        return np.asarray(np.stack([np.cos(angle), np.sin(angle)], -1) * (np.sign(time) * progress**power)[:, None])
