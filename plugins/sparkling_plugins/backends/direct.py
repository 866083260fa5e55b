"""The force as a plain sum over all pairs."""

import numpy as np

from sparkling_core import FloatArray
from sparkling_core.toolkit import parallel_map, split, thread_count
from sparkling_plugins.backends.pairwise import Pairwise

#: Roughly, on one core.
PAIRS_PER_SECOND = 1e9
#: Points whose sums are built up together. They stay in the first-level cache.
TILE = 512


class Direct(Pairwise):
    """An exact threaded sum in float64, O(points²). It is the reference for the others."""

    name = "direct"

    def pair_sum(
        self, points: FloatArray, sources: FloatArray, masses: FloatArray, power: int, softening: float
    ) -> FloatArray:
        from sparkling_plugins.backends.direct_kernel import add_pairs

        dims = points.shape[1]
        points, sources = (np.pad(array, ((0, 0), (0, 3 - dims))) for array in (points, sources))

        def tile(part: slice) -> FloatArray:
            return add_pairs(points[part].T.copy(), sources, masses, power, softening**2)

        return np.concatenate(parallel_map(tile, split(len(points), at_most=TILE)), axis=1).T[:, :dims]

    def seconds_per_force(self, points: int) -> float:
        return points**2 / (PAIRS_PER_SECOND * thread_count())
