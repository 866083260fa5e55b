"""Sorting points by the part of a large mesh that they touch.

A shot wanders through the whole mesh, so in its own order nearly every point misses the cache nine times. A
tile is a few lines of a few planes. The sort is stable, so its result does not depend on the number of threads.
"""

from typing import Any

import numpy as np

from sparkling_core import FloatArray
from sparkling_core.toolkit import parallel_map, split
from sparkling_plugins.backends.mesh_kernels import cell_of
from sparkling_plugins.jit import kernel

#: Rows and columns of a tile. Few tiles keep the sort's own writes in the cache.
ROWS, COLUMNS = 4, 32


class Tiled:
    """`points` in tile order, and the way back."""

    def __init__(self, points: FloatArray, frame: FloatArray) -> None:
        parts = split(len(points))
        across = int(frame[2, 1]) // COLUMNS + 1
        counts = np.zeros((len(parts), (int(frame[2, 0]) // ROWS + 1) * across), np.int64)
        self._places = np.empty(len(points), np.uint32)
        self.points = np.empty_like(points)
        numbered = list(enumerate(parts))
        parallel_map(lambda p: _count(points[p[1]], frame, across, self._places[p[1]], counts[p[0]]), numbered)
        starts = (counts.T.cumsum().reshape(-1, len(parts)).T - counts).copy()
        parallel_map(lambda p: _move(points[p[1]], self._places[p[1]], starts[p[0]], self.points), numbered)

    def restore(self, values: FloatArray, result: FloatArray) -> None:
        """Write `values`, which are in tile order, to `result` in the original one."""
        parallel_map(lambda part: _take(values, self._places[part], result[part]), split(len(result)))


@kernel
def _count(points: Any, frame: Any, across: int, tiles: Any, counts: Any) -> None:
    for p in range(len(points)):
        tiles[p] = cell_of(points[p, 0], frame, 0) // ROWS * across + cell_of(points[p, 1], frame, 1) // COLUMNS
        counts[tiles[p]] += 1


@kernel
def _move(points: Any, places: Any, starts: Any, result: Any) -> None:
    """On entry `places` has each point's tile, and on return its index in `result`."""
    for p in range(len(points)):
        place = np.uint64(starts[places[p]])
        starts[places[p]] += 1
        places[p] = place
        for axis in range(points.shape[1]):
            result[place, axis] = points[p, axis]


@kernel
def _take(values: Any, places: Any, result: Any) -> None:
    for p in range(len(result)):
        for axis in range(result.shape[1]):
            result[p, axis] = values[places[p], axis]
