"""The force from a mesh, in O(points + cells · log cells)."""

import math
from itertools import pairwise
from typing import Literal

import numpy as np
from pydantic import Field
from scipy import ndimage

from sparkling_core import Backend, FloatArray, ForceField, InputError, Kernel, Target
from sparkling_core.threads import parallel_map, split, thread_count, threads_for
from sparkling_plugins.backends.convolution import Convolution
from sparkling_plugins.backends.potentials import open_spectrum, padded_shape, walled_spectrum


class Mesh(Backend):
    """Deposits samples less target on a mesh, convolves by FFT, and reads the force back."""

    name = "mesh"
    boundary: Literal["open", "walls"] | None = Field(
        None,
        description="Default: reflecting walls for the Coulomb kernel, which need no padding; else open.",
    )
    softening_cells: float = Field(
        0, ge=0, le=100, description="Softening of an open kernel, on top of that by the splines."
    )

    def prepare(self, target: Target, kernel: Kernel) -> ForceField:
        shape = self._shape(target.shape, kernel)
        if shape == target.shape:
            return MeshField(target, shape, walled_spectrum(shape, target.cell))
        softening = self.softening_cells * float(target.cell.mean())
        return MeshField(target, shape, open_spectrum(kernel, shape, target.cell, softening))

    def memory_bytes(self, cells: tuple[int, ...], kernel: Kernel) -> float:
        return 24.0 * math.prod(self._shape(cells, kernel))

    def _shape(self, cells: tuple[int, ...], kernel: Kernel) -> tuple[int, ...]:
        can_reflect = kernel == "coulomb" and not self.softening_cells
        if self.boundary == "walls" and not can_reflect:
            raise InputError(
                'backend.boundary = "walls" needs the Coulomb kernel and no softening. Use "open".'
            )
        return cells if can_reflect and self.boundary != "open" else padded_shape(cells)


class MeshField(ForceField):
    """Near convergence attraction and repulsion cancel. Subtracting them on the mesh lets float32 do."""

    def __init__(self, target: Target, shape: tuple[int, ...], spectrum: FloatArray) -> None:
        super().__init__(target)
        walls = shape == target.shape
        self._convolve = Convolution(spectrum, walls=walls)
        self._frame = np.array([target.kmax, 1 / target.cell, np.subtract(target.shape, 1)], np.float32)
        self._mesh = np.empty(shape, np.float32)
        # The target goes through the same spline as a sample at the centre of a cell.
        self._deposited = np.zeros(shape, np.float32)
        self._deposited[tuple(slice(n) for n in target.shape)] = target.masses
        for axis in range(len(shape)):
            ndimage.convolve1d(
                self._deposited, [1 / 8, 3 / 4, 1 / 8], axis, self._deposited, "reflect" if walls else "wrap"
            )
        self._mass_by_row = target.masses.reshape(target.shape[0], -1).sum(1).cumsum()

    def force(self, points: FloatArray) -> FloatArray:
        from sparkling_plugins.backends import mesh_kernels as kernels

        mesh, frame, flat = self._mesh, self._frame, np.require(points, np.float32, ["C", "W"])
        deposit = kernels.deposit_2d if mesh.ndim == 2 else kernels.deposit_3d
        gather = kernels.gather_2d if mesh.ndim == 2 else kernels.gather_3d
        force = np.empty_like(flat)

        def fill(rows: tuple[int, int]) -> None:
            np.multiply(self._deposited[slice(*rows)], -len(flat), out=mesh[slice(*rows)])
            deposit(flat, frame, mesh, *rows)

        def read(part: slice) -> None:
            gather(flat[part], frame, mesh, force[part])
            force[part] /= len(flat)

        with threads_for(max(len(flat), mesh.size // 4)):
            # Each thread deposits into rows of its own, which hold equal shares of the target.
            cuts = np.searchsorted(self._mass_by_row, np.arange(1, thread_count()) / thread_count())
            parallel_map(fill, list(pairwise([0, *cuts.tolist(), len(mesh)])))
            self._convolve(mesh)
            parallel_map(read, split(len(flat)))
        return force.astype(points.dtype, copy=False)

    def density(self, points: FloatArray) -> FloatArray:
        from sparkling_plugins.backends.mesh_kernels import look_up

        flat, result = np.require(points, np.float32, ["C", "W"]), np.empty(len(points), np.float32)
        masses, scale = self.target.masses.ravel(), 1 / float(self.target.cell.prod())
        with threads_for(len(flat) // 4):
            parallel_map(
                lambda part: look_up(flat[part], self._frame, masses, scale, result[part]), split(len(flat))
            )
        return result
