"""Moving mass onto a mesh, and force off it, with quadratic B-splines.

`frame` is `(3, dims)`: kmax, 1 / cell, and the index of the last cell in the box. Cell i is centred at
−kmax + (i + ½)·cell. A spline reaches one cell beyond the box; there it is reflected if the mesh ends with the
box, and otherwise wraps into the padding. Indices are unsigned, which spares numba's test for negative ones.
"""

from typing import Any

import numpy as np

from sparkling_plugins.numerics.jit import kernel

HALF, ONE, TWO = np.float32(0.5), np.float32(1), np.float32(2)


@kernel
def in_cells(coordinate: Any, kmax: Any, per_cell: Any, most: Any) -> Any:
    """Return a point's distance from the box's lower edge in cells, from 0 to `most`. NaN ends up there too."""
    position = (coordinate + kmax) * per_cell
    position = position if position > 0 else np.float32(0)
    return position if position < most else most


@kernel
def _locate(coordinate: Any, frame: Any, axis: int, size: int) -> Any:
    """Return the three cells that a point touches along an axis, and its offset from the middle one."""
    last = frame[2, axis]
    position = in_cells(coordinate, frame[0, axis], frame[1, axis], last + ONE)
    middle = np.int64(min(position, last))
    before = middle - 1 if middle > 0 else (0 if size == last + ONE else size - 1)
    after = middle + 1 if middle + 1 < size else size - 1
    return (np.uint64(before), np.uint64(middle), np.uint64(after)), position - np.float32(middle) - HALF


@kernel
def weights(offset: Any) -> Any:
    """Return the spline at three cells, for a point at that offset from the middle one."""
    low, high = HALF - offset, HALF + offset
    return HALF * low * low, np.float32(0.75) - offset * offset, HALF * high * high


@kernel
def slopes(offset: Any) -> Any:
    return offset - HALF, -TWO * offset, offset + HALF


@kernel
def deposit_2d(points: Any, frame: Any, mesh: Any, first: int, stop: int) -> None:
    """Add unit masses to the rows `first:stop`. Threads own rows, so the sums do not depend on their number."""
    for p in range(len(points)):
        xs, dx = _locate(points[p, 0], frame, 0, mesh.shape[0])
        if not (first <= xs[0] < stop or first <= xs[1] < stop or first <= xs[2] < stop):
            continue
        ys, dy = _locate(points[p, 1], frame, 1, mesh.shape[1])
        wx, wy = weights(dx), weights(dy)
        for a in range(3):
            if first <= xs[a] < stop:
                for b in range(3):
                    mesh[xs[a], ys[b]] += wx[a] * wy[b]


@kernel
def deposit_3d(points: Any, frame: Any, mesh: Any, first: int, stop: int) -> None:
    """As `deposit_2d`."""
    for p in range(len(points)):
        xs, dx = _locate(points[p, 0], frame, 0, mesh.shape[0])
        if not (first <= xs[0] < stop or first <= xs[1] < stop or first <= xs[2] < stop):
            continue
        ys, dy = _locate(points[p, 1], frame, 1, mesh.shape[1])
        zs, dz = _locate(points[p, 2], frame, 2, mesh.shape[2])
        wx, wy, wz = weights(dx), weights(dy), weights(dz)
        for a in range(3):
            if first <= xs[a] < stop:
                for b in range(3):
                    weight = wx[a] * wy[b]
                    for c in range(3):
                        mesh[xs[a], ys[b], zs[c]] += weight * wz[c]


@kernel
def gather_2d(points: Any, frame: Any, potential: Any, scale: Any, force: Any) -> None:
    """Write `scale` times the gradient of the interpolated potential."""
    for p in range(len(points)):
        xs, dx = _locate(points[p, 0], frame, 0, potential.shape[0])
        ys, dy = _locate(points[p, 1], frame, 1, potential.shape[1])
        wx, wy, sx, sy = weights(dx), weights(dy), slopes(dx), slopes(dy)
        along_x = along_y = np.float32(0)
        for a in range(3):
            u, v, w = potential[xs[a], ys[0]], potential[xs[a], ys[1]], potential[xs[a], ys[2]]
            along_x += sx[a] * (wy[0] * u + wy[1] * v + wy[2] * w)
            along_y += wx[a] * (sy[0] * u + sy[1] * v + sy[2] * w)
        force[p, 0], force[p, 1] = scale * along_x * frame[1, 0], scale * along_y * frame[1, 1]


@kernel
def gather_3d(points: Any, frame: Any, potential: Any, scale: Any, force: Any) -> None:
    """As `gather_2d`."""
    for p in range(len(points)):
        xs, dx = _locate(points[p, 0], frame, 0, potential.shape[0])
        ys, dy = _locate(points[p, 1], frame, 1, potential.shape[1])
        zs, dz = _locate(points[p, 2], frame, 2, potential.shape[2])
        wx, wy, wz = weights(dx), weights(dy), weights(dz)
        sx, sy, sz = slopes(dx), slopes(dy), slopes(dz)
        along_x = along_y = along_z = np.float32(0)
        for a in range(3):
            plane = plane_y = plane_z = np.float32(0)
            for b in range(3):
                x, y = xs[a], ys[b]
                u, v, w = potential[x, y, zs[0]], potential[x, y, zs[1]], potential[x, y, zs[2]]
                line = wz[0] * u + wz[1] * v + wz[2] * w
                plane += wy[b] * line
                plane_y += sy[b] * line
                plane_z += wy[b] * (sz[0] * u + sz[1] * v + sz[2] * w)
            along_x += sx[a] * plane
            along_y += wx[a] * plane_y
            along_z += wx[a] * plane_z
        force[p, 0] = scale * along_x * frame[1, 0]
        force[p, 1] = scale * along_y * frame[1, 1]
        force[p, 2] = scale * along_z * frame[1, 2]


@kernel
def _cell_of(coordinate: Any, frame: Any, axis: int) -> Any:
    """Return the index of the nearest cell along an axis."""
    return np.int64(in_cells(coordinate, frame[0, axis], frame[1, axis], frame[2, axis]))


@kernel
def look_up(points: Any, frame: Any, values: Any, scale: Any, result: Any) -> None:
    """Write `scale` times the flattened `values` at the cell that holds each point."""
    for p in range(len(points)):
        index = _cell_of(points[p, 0], frame, 0) * (np.int64(frame[2, 1]) + 1) + _cell_of(points[p, 1], frame, 1)
        if points.shape[1] == 3:
            index = index * (np.int64(frame[2, 2]) + 1) + _cell_of(points[p, 2], frame, 2)
        result[p] = values[np.uint64(index)] * scale
