"""The pair sum by KeOps."""

import sys
from contextlib import redirect_stdout
from typing import Literal

import numpy as np
from pydantic import Field

from sparkling_core import FloatArray
from sparkling_core.toolkit import import_extra, thread_count
from sparkling_plugins.backends.pairwise import Pairwise

#: Roughly, on one core. A GPU is faster.
PAIRS_PER_SECOND = 2e8


class Keops(Pairwise):
    """An exact O(points²) sum by pykeops, which uses a GPU where it finds one."""

    name = "keops"
    requires = ("pykeops", "sparkling-mri[keops]")
    precision: Literal["float64", "float32"] = Field(
        "float64", description="Attraction and repulsion nearly cancel, so float32 is noisier."
    )

    def pair_sum(
        self, points: FloatArray, sources: FloatArray, masses: FloatArray, power: int, softening: float
    ) -> FloatArray:
        # KeOps reports its compilations on stdout, which is for results.
        with redirect_stdout(sys.stderr):
            lazy = import_extra("pykeops.numpy", "sparkling-mri[keops]").LazyTensor
            x, y, mass = (np.array(a, self.precision, order="C") for a in (points, sources, masses))
            offsets = lazy(x[:, None]) - lazy(y[None])
            # The smallest of softenings gives a pair at r = 0 a finite weight, and so no force.
            squared = offsets.sqnorm2() + lazy(np.array([max(softening**2, 1e-20)], self.precision))
            falloff = squared.rsqrt() if power == 1 else 1 / squared if power == 2 else squared.rsqrt() / squared
            return np.asarray((offsets * (falloff * lazy(mass[None, :, None]))).sum(axis=1), np.float64)

    def seconds_per_force(self, points: int) -> float:
        return points**2 / (PAIRS_PER_SECOND * thread_count())
