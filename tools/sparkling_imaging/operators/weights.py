"""Density compensation."""

import math
from typing import Any

import numpy as np

from sparkling_core import FloatArray, Trajectory
from sparkling_core._support.arguments import require_count
from sparkling_core.toolkit import parallel_map, split
from sparkling_imaging.kspace.samples import positions_of
from sparkling_imaging.operators.nufft import attainable, plan_for

#: Two cells in a pixel treat all Cartesian planes alike. Where that makes more cells than the second of these, a volume
#: uses the design's faster splines on a coarser mesh. With the first they are as wide as finufft's kernel.
_CELLS_PER_PIXEL, _MOST_CELLS = 1.62, 1 << 26


def density_weights(
    trajectory: Trajectory | FloatArray, shape: tuple[int, ...] | None = None, *, iterations: int = 10
) -> FloatArray:
    """Return density compensation weights, to multiply the data by before an adjoint NUFFT.

    Iterates w ← w / (C * w), with C a kernel about a pixel wide (Pipe and Menon, Magn Reson Med 41:179, 1999). So a
    sample far from all others gets about 1, and not the gap around it.

    Args:
        trajectory: A design, whose frames all count together; or `(…, dims)` as k · FOV / matrix, within ±0.5.
        shape: With such an array, the image's matrix.
        iterations: How many to run.

    Returns:
        `(shots, samples)`, or the array's shape without its last axis: the area of k-space that each sample stands
        for, in pixels.
    """
    require_count("iterations", iterations)
    positions, shape = positions_of(trajectory, shape)
    weigh = _by_splines if len(shape) == 3 and 8 * math.prod(shape) > _MOST_CELLS else _by_gridding
    return weigh(positions.reshape(-1, len(shape)), shape, iterations).reshape(positions.shape[:-1])


def _by_gridding(positions: FloatArray, shape: tuple[int, ...], iterations: int) -> FloatArray:
    mesh = tuple(max(2 * n, 16) for n in shape)

    def gridding(points: FloatArray, cells: tuple[int, ...]) -> Any:
        """This tolerance makes the kernel 4 cells wide."""
        return plan_for(points, cells, eps=attainable(1e-3, mesh), upsampfac=2.0, spreadinterponly=1)

    probes = np.random.default_rng(0).uniform(-0.5, 0.5, (256, len(shape)))
    integral = gridding(probes, (16,) * len(shape)).execute_adjoint(np.ones(256, np.complex64)).real.sum() / 256
    plan, weights = gridding(positions, mesh), np.ones(len(positions), np.float32)
    for _ in range(iterations):
        weights /= plan.execute(plan.execute_adjoint(weights.astype(np.complex64))).real
    return weights * np.float32(integral**2 * math.prod(shape) / math.prod(mesh))


def _by_splines(positions: FloatArray, shape: tuple[int, ...], iterations: int) -> FloatArray:
    from sparkling_plugins.numerics.tiles import Tiles

    per_pixel = np.clip((_MOST_CELLS / math.prod(shape)) ** (1 / 3), 1.25, _CELLS_PER_PIXEL)
    mesh = np.empty([round(n * per_pixel) for n in shape], np.float32)
    frame = np.array([[0.5] * 3, mesh.shape, np.subtract(mesh.shape, 1)], np.float32)
    (tiles := Tiles(frame, mesh.shape, walls=False)).sort(np.require(positions, np.float32, ["C", "W"]))
    weights, density = np.ones(len(positions), np.float32), np.empty(len(positions), np.float32)
    for _ in range(iterations):
        parallel_map(lambda rows: mesh[rows].fill(0), split(len(mesh)))
        tiles.deposit(mesh, weights)
        tiles.interpolate(mesh, density)
        weights /= density
    weights *= np.float32(math.prod(shape) / mesh.size)
    return tiles.unsorted(weights)
