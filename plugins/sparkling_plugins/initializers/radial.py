"""Evenly spread spokes, for any number of shots."""

import math
from typing import Literal, Self

import numpy as np
from pydantic import Field

from sparkling_core import FloatArray, Job, Sampling
from sparkling_plugins.initializers.spokes import GOLDEN_RATIO, Spokes, angle_range, even_angles, unit_vectors

#: Strong noise makes 2D shots faster, and so longer. It also disorders them in time, which only a short readout can
#: afford off resonance.
STRONG_NOISE, SLIGHT_NOISE = 0.3, 0.02
#: The noise is strong up to the first, and slight from the second.
READOUTS_MS = (8, 15)


class Radial(Spokes):
    """Spokes through k = 0: in-out, centre-out or between. In 3D, on a Fibonacci lattice."""

    name = "radial"
    angles: Literal["uniform", "golden"] = Field(
        "uniform", description="Golden angles spread any run of consecutive shots about evenly."
    )

    def settled(self, job: Job, sampling: Sampling) -> Self:
        if self.perturbation is not None or sampling.dims == 3:
            return self
        chosen = np.interp(job.protocol.readout.duration_ms, READOUTS_MS, (STRONG_NOISE, SLIGHT_NOISE))
        return self.model_copy(update={"perturbation": round(float(chosen), 3)})

    def directions(self, sampling: Sampling) -> FloatArray:
        index, turn = np.arange(sampling.shots), angle_range(sampling)
        if sampling.dims == 2:
            angle = even_angles(sampling) if self.angles == "uniform" else index / GOLDEN_RATIO % 1 * turn
            return np.stack([np.cos(angle), np.sin(angle)], -1)
        if self.angles == "uniform":
            height, around = (index + 0.5) / sampling.shots, index / GOLDEN_RATIO
        else:
            # The two golden means: the real root of x³ + x = 1, and its square.
            root = max(np.roots([1, 0, 1, -1]).real)
            height, around = (0.5 + index * root**2) % 1, index * root
        return unit_vectors(1 - height * turn / math.pi, 2 * math.pi * around)
