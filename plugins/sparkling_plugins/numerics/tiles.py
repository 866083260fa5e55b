"""Deposit and gather on a volume that does not fit in the cache, tile by tile.

A shot wanders through the whole mesh, so in its own order nearly every point misses the cache nine times. The points
are sorted by tile, which is a few lines along z of a few planes. Each tile is worked on in a copy with a border of one
cell, where no point needs a test for the edge. Nothing depends on the number of threads.
"""

from typing import Any

import numpy as np

from sparkling_core import FloatArray
from sparkling_core.toolkit import parallel_map, split
from sparkling_plugins.numerics.jit import kernel
from sparkling_plugins.numerics.mesh_kernels import HALF, ONE, in_cells, slopes, weights
from sparkling_plugins.numerics.quads import load_quad, quad, store_quad, summed

#: Of a tile. Few tiles keep the sort's own writes in the cache.
ROWS, COLUMNS = 8, 16
#: A sorted point: where its spline starts in the tile's copy, and its offsets from the middle cell, or then its force.
_POINT = np.dtype([("cell", np.uint32), ("x", np.float32), ("y", np.float32), ("z", np.float32)])
_UNIT_MASSES = np.empty(0, np.float32)


class Tiles:
    """Holds one set of points at a time.

    Args:
        frame: As in `mesh_kernels`.
        shape: Of the mesh, which may have padding after the box.
        walls: Whether a spline is reflected at the mesh's edge. Otherwise it wraps around.
    """

    def __init__(self, frame: FloatArray, shape: tuple[int, ...], *, walls: bool) -> None:
        cells = frame[2].astype(int) + 1
        self._frame, self._count = tuple(map(tuple, frame.T)), (-(-cells[0] // ROWS), -(-cells[1] // COLUMNS))
        # For each axis, the mesh's index of the box's cells and of their border.
        self._indices = tuple(
            (np.arange(-1, n + 1).clip(0, n - 1) if walls else np.arange(-1, n + 1) % size).astype(np.uint64)
            for n, size in zip(cells, shape, strict=True)
        )
        self._copy = ROWS + 2, COLUMNS + 2, int(cells[2]) + 3
        self._sorted, self._places, self._starts = np.empty(0, _POINT), np.empty(0, np.uint32), np.empty(0, np.int64)

    def sort(self, points: FloatArray) -> None:
        if len(points) > len(self._sorted):
            self._sorted, self._places = np.empty(len(points), _POINT), np.empty(len(points), np.uint32)
        parts, frame, places = list(enumerate(split(len(points)))), self._frame, self._places
        counts = np.zeros((len(parts), self._count[0] * self._count[1]), np.int64)
        parallel_map(lambda p: _count(points[p[1]], frame, self._count[1], places[p[1]], counts[p[0]]), parts)
        starts = (counts.T.cumsum().reshape(-1, len(parts)).T - counts).copy()
        self._starts = np.append(starts[0], len(points))
        parallel_map(lambda p: _move(points[p[1]], frame, places[p[1]], starts[p[0]], self._sorted), parts)

    def deposit(self, mesh: FloatArray, masses: FloatArray = _UNIT_MASSES) -> None:
        """Add the points' masses, which are in sorted order."""
        # Neighbouring rows of tiles overlap in their borders, and the first may reach around to the last.
        for rows in (range(1), range(1, self._count[0], 2), range(2, self._count[0], 2)):
            parallel_map(lambda row: _deposit(*self._row(row), mesh, masses), rows)

    def interpolate(self, mesh: FloatArray, values: FloatArray) -> None:
        """Write the mesh's value at each point, in sorted order."""
        parallel_map(lambda row: _interpolate(*self._row(row), mesh, values), range(self._count[0]))

    def unsorted(self, values: FloatArray) -> FloatArray:
        """Return values in the points' own order."""
        return values[self._places[: len(values)]]

    def gather(self, potential: FloatArray, scale: float, force: FloatArray) -> None:
        """Write `scale` times the gradient of the interpolated potential, in the points' own order."""
        scales = tuple(np.float32(scale * per_cell) for _, per_cell, _ in self._frame)
        parallel_map(lambda row: _gather(*self._row(row), potential, scales), range(self._count[0]))
        parallel_map(lambda part: _restore(self._sorted, self._places[part], force[part]), split(len(force)))

    def _row(self, row: int) -> tuple[Any, Any, Any, Any, Any, Any]:
        (xs, ys, zs), across = self._indices, self._count[1]
        starts, copy = self._starts[row * across : (row + 1) * across + 1], np.empty(self._copy, np.float32)
        return self._sorted, starts, xs[row * ROWS : (row + 1) * ROWS + 2], ys, zs, copy


@kernel
def _locate(coordinate: Any, axis: Any) -> Any:
    """Return the cell that holds a point, and the offset from its middle."""
    kmax, per_cell, last = axis
    position = in_cells(coordinate, kmax, per_cell, last + ONE)
    middle = np.floor(min(position, last))
    return np.uint64(np.int32(middle)), position - middle - HALF


@kernel
def _count(points: Any, frame: Any, across: int, tiles: Any, counts: Any) -> None:
    for p in range(len(points)):
        x, y = _locate(points[p, 0], frame[0])[0], _locate(points[p, 1], frame[1])[0]
        tiles[p] = x // np.uint64(ROWS) * np.uint64(across) + y // np.uint64(COLUMNS)
    for tile in tiles:
        counts[tile] += 1


@kernel
def _move(points: Any, frame: Any, places: Any, starts: Any, result: Any) -> None:
    """On entry `places` has each point's tile, and on return its index in `result`."""
    depth = np.uint64(frame[2][2] + 4)
    for p in range(len(points)):
        place = np.uint64(starts[places[p]])
        starts[places[p]] += 1
        places[p], point = place, result[place]
        x, point.x = _locate(points[p, 0], frame[0])
        y, point.y = _locate(points[p, 1], frame[1])
        z, point.z = _locate(points[p, 2], frame[2])
        point.cell = (x % np.uint64(ROWS) * np.uint64(COLUMNS + 2) + y % np.uint64(COLUMNS)) * depth + z


@kernel
def _deposit(points: Any, starts: Any, xs: Any, all_ys: Any, zs: Any, copy: Any, mesh: Any, masses: Any) -> None:
    depth = copy.shape[2]
    for tile in range(len(starts) - 1):
        copy[:] = 0
        for p in range(np.uint64(starts[tile]), np.uint64(starts[tile + 1])):
            point, mass = points[p], masses[p] if len(masses) else ONE
            wx, wy, wz, first = weights(point.x), weights(point.y), mass * quad(weights(point.z)), np.int64(point.cell)
            for a in range(3):
                for b in range(3):
                    cell = first + (a * (COLUMNS + 2) + b) * depth
                    store_quad(copy, cell, load_quad(copy, cell) + wy[b] * (wx[a] * wz))
        for a, x in enumerate(xs):
            for b, y in enumerate(all_ys[tile * COLUMNS : (tile + 1) * COLUMNS + 2]):
                line, own = mesh[x, y], copy[a, b]
                for z in range(depth - 3):
                    line[z] += own[z + 1]
                line[zs[0]] += own[0]
                line[zs[-1]] += own[depth - 2]


@kernel
def _fetch(mesh: Any, xs: Any, ys: Any, zs: Any, copy: Any) -> None:
    depth = copy.shape[2]
    for a, x in enumerate(xs):
        for b, y in enumerate(ys):
            line, own = mesh[x, y], copy[a, b]
            for z in range(depth - 3):
                own[z + 1] = line[z]
            own[0], own[depth - 2], own[depth - 1] = line[zs[0]], line[zs[-1]], 0


@kernel
def _interpolate(points: Any, starts: Any, xs: Any, all_ys: Any, zs: Any, copy: Any, mesh: Any, values: Any) -> None:
    depth, zero = copy.shape[2], quad((ONE, ONE, ONE)) * 0
    for tile in range(len(starts) - 1):
        _fetch(mesh, xs, all_ys[tile * COLUMNS : (tile + 1) * COLUMNS + 2], zs, copy)
        for p in range(np.uint64(starts[tile]), np.uint64(starts[tile + 1])):
            point, total = points[p], zero
            wx, wy, first = weights(point.x), weights(point.y), np.int64(point.cell)
            for a in range(3):
                plane = zero
                for b in range(3):
                    plane = plane + wy[b] * load_quad(copy, first + (a * (COLUMNS + 2) + b) * depth)
                total = total + wx[a] * plane
            values[p] = summed(total * quad(weights(point.z)))


@kernel
def _gather(points: Any, starts: Any, xs: Any, all_ys: Any, zs: Any, copy: Any, potential: Any, scales: Any) -> None:
    depth, zero = copy.shape[2], quad((ONE, ONE, ONE)) * 0
    for tile in range(len(starts) - 1):
        _fetch(potential, xs, all_ys[tile * COLUMNS : (tile + 1) * COLUMNS + 2], zs, copy)
        for point in points[starts[tile] : starts[tile + 1]]:
            wx, wy, sx, sy = weights(point.x), weights(point.y), slopes(point.x), slopes(point.y)
            wz, sz, first = quad(weights(point.z)), quad(slopes(point.z)), np.int64(point.cell)
            along_x, along_y, along_z = zero, zero, zero
            for a in range(3):
                plane, plane_y = zero, zero
                for b in range(3):
                    cells = load_quad(copy, first + (a * (COLUMNS + 2) + b) * depth)
                    plane, plane_y = plane + wy[b] * cells, plane_y + sy[b] * cells
                along_x, along_y, along_z = along_x + sx[a] * plane, along_y + wx[a] * plane_y, along_z + wx[a] * plane
            point.x, point.y = scales[0] * summed(along_x * wz), scales[1] * summed(along_y * wz)
            point.z = scales[2] * summed(along_z * sz)


@kernel
def _restore(points: Any, places: Any, force: Any) -> None:
    for p in range(len(force)):
        point = points[places[p]]
        force[p, 0], force[p, 1], force[p, 2] = point.x, point.y, point.z
