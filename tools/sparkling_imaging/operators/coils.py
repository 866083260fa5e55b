"""The receive coils."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import iadd
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparkling_core import FloatArray, InputError
from sparkling_core.toolkit import ComplexArray, parallel_map, split, thread_count
from sparkling_imaging.operators.linear import LinearOperator, Normal

_SIDE_BY_SIDE_VOXELS = 256**3


def side_by_side(shape: tuple[int, ...], coils: int) -> int:
    """Return how many coils to transform at once. That is faster than all cores on each, but takes more memory."""
    return min(coils, thread_count()) if math.prod(shape) <= _SIDE_BY_SIDE_VOXELS else 1


class Coils(LinearOperator):
    """From an image to `(coils, …)`, the image as each coil sees it.

    `A @ Coils(maps)` takes the coils through A one by one, on all cores, and so never holds all of their images.

    Args:
        maps: The sensitivities, `(coils, *matrix)`.
    """

    def __init__(self, maps: ComplexArray | Sequence[ComplexArray]) -> None:
        #: The sensitivities, as given.
        self.maps = maps

    def forward(self, image: NDArray[Any]) -> ComplexArray:
        return np.array([image * map_ for map_ in self.maps], np.complex64)

    def adjoint(self, data: NDArray[Any]) -> ComplexArray:
        return np.asarray(sum(seen * map_.conj() for seen, map_ in zip(data, self.maps, strict=True)), np.complex64)

    def _then(self, last: LinearOperator) -> LinearOperator:
        return _EachCoil(last, self.maps, side_by_side(self.maps[0].shape, len(self.maps)) > 1)


@dataclass(frozen=True, eq=False)
class _EachCoil(LinearOperator):
    operator: LinearOperator
    maps: ComplexArray | Sequence[ComplexArray]
    is_parallel: bool

    def forward(self, image: NDArray[Any]) -> ComplexArray:
        made = dict[str, ComplexArray]()

        def fill(coils: range) -> None:
            for coil in coils:
                seen = self.operator.forward(image * self.maps[coil])
                # Only now is the shape known. Of several threads, the first one's array is kept.
                made.setdefault("data", np.empty((len(self.maps), *seen.shape), np.complex64))[coil] = seen

        parallel_map(fill, self._shares())
        return made["data"]

    def adjoint(self, data: NDArray[Any]) -> ComplexArray:
        if len(data) != len(self.maps):
            raise InputError(f"`data` has {len(data)} coils along its first axis, and there are {len(self.maps)} maps.")
        return self._combined(lambda coil: self.operator.adjoint(data[coil]))

    def normal(self, weights: FloatArray | float = 1) -> Normal:
        if np.ndim(weights) > 1:  # They may differ from coil to coil.
            return super().normal(weights)
        inner = self.operator.normal(weights)
        return lambda image: self._combined(lambda coil: inner(image * self.maps[coil]))

    def _combined(self, image_of: Callable[[int], ComplexArray]) -> ComplexArray:
        def add_up(coils: range) -> ComplexArray:
            return reduce(iadd, (image_of(coil) * self.maps[coil].conj() for coil in coils))

        return reduce(iadd, parallel_map(add_up, self._shares())).astype(np.complex64, copy=False)

    def _shares(self) -> list[range]:
        coils = range(len(self.maps))
        return [coils[share] for share in split(len(coils))] if self.is_parallel else [coils]
