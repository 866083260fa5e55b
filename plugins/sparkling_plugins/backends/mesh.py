"""The force from a mesh, in O(points + cells · log cells)."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from itertools import pairwise
from typing import Literal

import numpy as np
from pydantic import Field

from sparkling_core import Backend, FloatArray, ForceField, InputError, Kernel, Target
from sparkling_core.toolkit import parallel_map, split, thread_count, threads_for
from sparkling_plugins.backends.convolution import PIECE, Convolution, WalledVolume
from sparkling_plugins.backends.potentials import open_spectrum, padded_shape, walled_spectrum

#: A mesh of more cells does not stay in the processor's cache.
CACHED_CELLS = 2_000_000


class Mesh(Backend):
    """Deposits samples less target on a mesh, convolves by FFT, and reads the force back."""

    name = "mesh"
    boundary: Literal["open", "walls"] | None = Field(
        None, description="Default: reflecting walls for the Coulomb kernel, which need no padding; else open."
    )
    softening_cells: float = Field(
        0, ge=0, le=100, description="Softening of an open kernel, on top of that by the splines."
    )

    def prepare(self, target: Target, kernel: Kernel) -> ForceField:
        large = len(target.shape) == 3 and target.masses.size > CACHED_CELLS
        return (TiledField if large else MeshField)(target, *self._spectrum(target, kernel))

    def memory_bytes(self, cells: tuple[int, ...], kernel: Kernel) -> float:
        return 24.0 * math.prod(self._shape(cells, kernel))

    def _spectrum(self, target: Target, kernel: Kernel) -> tuple[tuple[int, ...], FloatArray]:
        """Return the shape of the mesh, and the kernel as a factor on its transform."""
        shape = self._shape(target.shape, kernel)
        if shape == target.shape:
            return shape, walled_spectrum(shape, target.cell)
        return shape, open_spectrum(kernel, shape, target.cell, self.softening_cells * float(target.cell.mean()))

    def _shape(self, cells: tuple[int, ...], kernel: Kernel) -> tuple[int, ...]:
        can_reflect = kernel == "coulomb" and not self.softening_cells
        if self.boundary == "walls" and not can_reflect:
            raise InputError(
                'backend.boundary = "walls" needs the Coulomb kernel and no softening.',
                key="backend.boundary",
                remedy='Use "open".',
            )
        return cells if can_reflect and self.boundary != "open" else padded_shape(cells)


class MeshField(ForceField):
    """Near convergence attraction and repulsion cancel. Subtracting them on the mesh lets float32 do."""

    def __init__(self, target: Target, shape: tuple[int, ...], spectrum: FloatArray) -> None:
        super().__init__(target)
        self.convolve = self._convolution(spectrum, walls=shape == target.shape)
        self._frame = frame_of(target)
        self._mesh = np.empty(shape, np.float32)
        self._deposited = deposited(target, shape)
        self._mass_by_row = target.masses.reshape(target.shape[0], -1).sum(1).cumsum()

    def force(self, points: FloatArray) -> FloatArray:
        flat = np.require(points, np.float32, ["C", "W"])
        force = np.empty_like(flat)
        with threads_for(len(flat) + self._mesh.size // 4):
            self._evaluate(flat, force)
        return force.astype(points.dtype, copy=False)

    def density(self, points: FloatArray) -> FloatArray:
        from sparkling_plugins.numerics.mesh_kernels import look_up

        flat, result = np.require(points, np.float32, ["C", "W"]), np.empty(len(points), np.float32)
        table = self._density_table
        frame, masses, scale = frame_of(table), table.masses.ravel(), 1 / float(table.cell.prod())
        with threads_for(len(flat) // 4):
            parallel_map(lambda part: look_up(flat[part], frame, masses, scale, result[part]), split(len(flat)))
        return result

    def _take_in(self, frames: FloatArray, weight: float) -> bool:
        from sparkling_plugins.numerics import mesh_kernels as kernels

        mesh, points = self._mesh, np.require(frames, np.float32, ["C", "W"]).reshape(-1, frames.shape[-1])
        mesh.fill(0)
        (kernels.deposit_2d if mesh.ndim == 2 else kernels.deposit_3d)(points, self._frame, mesh, 0, len(mesh))
        mesh *= weight / frames.shape[1]
        self._deposited *= 1 + weight * len(frames)
        self._deposited -= mesh
        return True

    def _convolution(self, spectrum: FloatArray, *, walls: bool) -> Callable[[FloatArray], None]:
        return Convolution(spectrum, walls=walls)

    @cached_property
    def _density_table(self) -> Target:
        return density_table(self.target)

    def _evaluate(self, points: FloatArray, force: FloatArray) -> None:
        from sparkling_plugins.numerics import mesh_kernels as kernels

        mesh, frame = self._mesh, self._frame
        deposit = kernels.deposit_2d if mesh.ndim == 2 else kernels.deposit_3d
        gather = kernels.gather_2d if mesh.ndim == 2 else kernels.gather_3d

        def fill(rows: tuple[int, int]) -> None:
            np.multiply(self._deposited[slice(*rows)], -len(points), out=mesh[slice(*rows)])
            deposit(points, frame, mesh, *rows)

        # Each thread deposits into rows of its own, which hold equal shares of the target.
        cuts = np.searchsorted(self._mass_by_row, np.arange(1, thread_count()) / thread_count())
        parallel_map(fill, list(pairwise([0, *cuts.tolist(), len(mesh)])))
        self.convolve(mesh)
        scale = np.float32(-1 / len(points))
        parallel_map(lambda part: gather(points[part], frame, mesh, scale, force[part]), split(len(force)))


class TiledField(MeshField):
    """The same on a large volume, where the time would go to cache misses."""

    def __init__(self, target: Target, shape: tuple[int, ...], spectrum: FloatArray) -> None:
        from sparkling_plugins.numerics.tiles import Tiles

        super().__init__(target, shape, spectrum)
        self._tiles = Tiles(self._frame, shape, walls=shape == target.shape)

    def _convolution(self, spectrum: FloatArray, *, walls: bool) -> Callable[[FloatArray], None]:
        return WalledVolume(spectrum) if walls else super()._convolution(spectrum, walls=walls)

    def _evaluate(self, points: FloatArray, force: FloatArray) -> None:
        mesh = self._mesh
        self._tiles.sort(points)
        parallel_map(lambda rows: np.multiply(self._deposited[rows], -len(points), out=mesh[rows]), split(len(mesh)))
        self._tiles.deposit(mesh)
        self.convolve(mesh)
        self._tiles.gather(mesh, -1 / len(points), force)


def density_table(target: Target) -> Target:
    """The density only scales the step, so a version that fits in the cache will do."""
    shape, size = target.shape, target.masses.size
    shrink = 1 if size <= CACHED_CELLS else (CACHED_CELLS / 8 / size) ** (1 / len(shape))
    return target.resampled(tuple(math.ceil(n * shrink) for n in shape))


def frame_of(target: Target) -> FloatArray:
    """Return the geometry of a mesh as the kernels take it; see `mesh_kernels`."""
    return np.array([target.kmax, 1 / target.cell, np.subtract(target.shape, 1)], np.float32)


def deposited(target: Target, shape: tuple[int, ...]) -> FloatArray:
    """Return the target on a mesh, through the same spline as a sample at the centre of a cell."""
    mesh = np.zeros(shape, np.float32)
    mesh[tuple(slice(n) for n in target.shape)] = target.masses

    def blur(axis: int, part: slice) -> None:
        old = np.moveaxis(mesh[part] if axis else mesh[:, part], axis, 0)
        new = old * 6
        new[1:] += old[:-1]
        new[:-1] += old[1:]
        new[[0, -1]] += old[[0, -1] if shape == target.shape else [-1, 0]]
        np.multiply(new, 1 / 8, out=old)

    with threads_for(mesh.size // 4):
        for axis in range(len(shape)):
            across = shape[0 if axis else 1]
            parallel_map(partial(blur, axis), split(across, at_most=max(PIECE * across // mesh.size, 1)))
    return mesh
