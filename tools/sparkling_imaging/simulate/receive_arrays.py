"""The coils of a simulation: a protocol's own array, or else a ring of wires. Each map is made as it is needed."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from sparkling_core import FloatArray
from sparkling_core.toolkit import ComplexArray, parallel_map
from sparkling_imaging.calibration.smoothing import on_matrix
from sparkling_imaging.simulate.head import fractions

#: The x, y and, in a volume, z of some points, as fractions of half the FOV.
Places = Sequence[FloatArray]


class CoilRing(Sequence[ComplexArray]):
    """Smooth sensitivities around the FOV, whose squares sum to 1, at `places` or else at the voxels."""

    def __init__(self, matrix: tuple[int, ...], count: int, places: Places | None = None) -> None:
        self._matrix, self._count, self._places = matrix, count, places or fractions(matrix)[: len(matrix)]
        powers = (fade**2 * abs(circle) ** 2 for circle, fade in map(self._parts, range(count)))
        self._scale = np.float32(1) if count == 1 else 1 / np.sqrt(sum(powers))

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, coil: Any) -> Any:
        if isinstance(coil, slice):
            return np.array(parallel_map(self.__getitem__, range(self._count)[coil]))
        circle, fade = self._parts(range(self._count)[coil])
        maps = np.complex64(1) if self._count == 1 else (fade * self._scale * circle).astype(np.complex64, copy=False)
        return np.broadcast_to(maps, self._matrix)

    def at(self, places: Places, coil: int) -> Any:
        return CoilRing(places[0].shape, self._count, places)[coil]

    def moved(self, move: Callable[[Places], Places]) -> "CoilRing":
        return CoilRing(self._matrix, self._count, move(self._places))

    def _parts(self, coil: int) -> tuple[ComplexArray, FloatArray]:
        """The field of a wire along z, which circles it; in a volume it fades away from the coil's height."""
        angle = math.tau * coil / self._count
        place = (1.3 * math.cos(angle), 1.3 * math.sin(angle), 0.6 * (-1) ** coil)
        x, y, *z = (axis - c for axis, c in zip(self._places, place, strict=False))
        return 1 / (x + 1j * y), np.asarray(1 / (1 + sum(height**2 for height in z)), np.float32)


@dataclass(frozen=True, eq=False)
class InterpolatedCoils(Sequence[ComplexArray]):
    """Sensitivities on a matrix, from `(coils, …)` on a coarse grid over the same FOV."""

    coarse: ComplexArray
    matrix: tuple[int, ...]

    def __len__(self) -> int:
        return len(self.coarse)

    def __getitem__(self, coil: Any) -> Any:
        if isinstance(coil, slice):
            return np.array(parallel_map(self.__getitem__, range(len(self))[coil]))
        return on_matrix(self.coarse[coil], self.matrix)

    def at(self, places: Places, coil: int) -> Any:
        indices = (axis * n / 2 + n // 2 for axis, n in zip(places, self.coarse.shape[1:], strict=True))
        return scipy.ndimage.map_coordinates(self.coarse[coil], np.broadcast_arrays(*indices), mode="nearest")

    def moved(self, move: Callable[[Places], Places]) -> "InterpolatedCoils":
        places = move(fractions(self.coarse.shape[1:])[: len(self.matrix)])
        return InterpolatedCoils(np.array([self.at(places, coil) for coil in range(len(self))]), self.matrix)


ReceiveArray = CoilRing | InterpolatedCoils
