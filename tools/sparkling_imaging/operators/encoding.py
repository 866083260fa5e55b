"""The signal model of simulation and reconstruction: off-resonance and the Fourier transform."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self, TypeVar

import numpy as np

from sparkling_core import FloatArray, InputError
from sparkling_core._support.arrays import ComplexArray
from sparkling_core._support.threads import in_pieces, parallel_map, split, thread_count
from sparkling_imaging.operators.nufft import Nufft

#: The largest spread of phase that a field map may cause during a readout. Each cycle costs one transform.
MAX_CYCLES = 64
_KEPT_BYTES, _SIDE_BY_SIDE_VOXELS = 2e9, 256**3

R = TypeVar("R")
_Factor = Callable[[], ComplexArray]


def filled(fill: Callable[..., object], *arrays: FloatArray) -> ComplexArray:
    """Return an array with the shape of the first, which `fill(result, *arrays)` writes a few rows at a time."""
    in_pieces(fill, result := np.empty(arrays[0].shape, np.complex64), *arrays)
    return result


def phasors(cycles: FloatArray, factor: float = 1) -> ComplexArray:
    """Return exp(2πi · factor · cycles) in single precision, several times faster than `np.exp`."""

    def fill(result: ComplexArray, turns: FloatArray) -> None:
        turns = np.multiply(turns, factor, dtype=float)
        angles = (math.tau * (turns - np.rint(turns))).astype(np.float32)
        result.real, result.imag = np.cos(angles), np.sin(angles)

    return filled(fill, cycles)


@dataclass(frozen=True, eq=False)
class Dephasing:
    """exp(−2πi · field · time), for each voxel and each sample."""

    field_hz: FloatArray
    times_s: FloatArray
    #: Of `terms`.
    tolerance: float

    @classmethod
    def of(cls, field_hz: FloatArray, times_s: FloatArray, *, tolerance: float = 1e-3) -> Self:
        """Make one, or raise `InputError` if the field spreads the phase by more than `MAX_CYCLES`."""
        self = cls(field_hz, times_s, tolerance)
        if self.cycles > MAX_CYCLES:
            raise InputError(
                f"the field map spans {self.spread_hz:.0f} Hz, which is {self.cycles:.0f} cycles in a readout of "
                f"{self.duration_s * 1e3:.1f} ms; the limit is {MAX_CYCLES}. Is it in Hz?",
                remedy="Clip the noise outside the object.",
            )
        return self

    @cached_property
    def spread_hz(self) -> float:
        return float(np.ptp(self.field_hz))

    @cached_property
    def duration_s(self) -> float:
        return float(np.ptp(self.times_s))

    @property
    def cycles(self) -> float:
        """The spread of its phase during a readout."""
        return self.spread_hz * self.duration_s

    def terms(self) -> list[tuple[_Factor, _Factor]]:
        """Return it as a short sum of products of a map and a time course. Each is made when it is called."""
        from scipy.interpolate import CubicSpline

        middle_hz = float(self.field_hz.min()) + self.spread_hz / 2
        middle_s = float(self.times_s.min()) + self.duration_s / 2
        # What is left about the two middles depends on the cycles alone, and is split by an SVD.
        nodes = np.linspace(-0.5, 0.5, 16 + math.ceil(8 * self.cycles))
        left, strengths, right = np.linalg.svd(np.exp(-2j * np.pi * self.cycles * np.outer(nodes, nodes)))

        def map_(term: int) -> ComplexArray:
            spline = CubicSpline(nodes * (self.spread_hz or 1), left[:, term])
            return _evaluated(lambda hz: spline(hz - middle_hz) * phasors(hz - middle_hz, -middle_s), self.field_hz)

        def course(term: int) -> ComplexArray:
            spline = CubicSpline(middle_s + nodes * (self.duration_s or 1), strengths[term] * right[term])
            return _evaluated(lambda s: spline(s) * phasors(s, -middle_hz), self.times_s)

        count = int(np.count_nonzero(strengths > self.tolerance * strengths[0]))
        return [(partial(map_, term), partial(course, term)) for term in range(count)]


def _evaluated(function: Callable[[FloatArray], ComplexArray], values: FloatArray) -> ComplexArray:
    return filled(lambda result, some: np.copyto(result, function(some)), values)


class Encoding:
    """From the image that one coil sees to its samples, and back. `coils` may call it side by side."""

    def __init__(
        self,
        positions: FloatArray,
        shape: tuple[int, ...],
        coils: int = 1,
        dephasing: Dephasing | None = None,
        *,
        tolerance: float = 1e-3,
    ) -> None:
        self.shape, self.callers = shape, side_by_side(shape, coils)
        self._terms = [] if dephasing is None else dephasing.terms()
        # Where they would take much memory, the terms are made again for each use.
        if 8 * len(self._terms) * (math.prod(shape) + len(positions)) <= _KEPT_BYTES:
            self._terms = [(_kept(map_()), _kept(course())) for map_, course in self._terms]
        self.nufft = Nufft(positions, shape, tolerance=tolerance, callers=self.callers)

    def forward(self, image: ComplexArray) -> ComplexArray:
        if not self._terms:
            return self.nufft.forward(image)
        return np.asarray(sum(self.nufft.forward(image * map_()) * course() for map_, course in self._terms))

    def adjoint(self, data: ComplexArray) -> ComplexArray:
        if not self._terms:
            return self.nufft.adjoint(data)
        return np.asarray(sum(self.nufft.adjoint(data * c().conj()) * map_().conj() for map_, c in self._terms))

    def for_coils(self, work: Callable[[slice], R], coils: int) -> list[R]:
        """Return `work` of each share of the coils."""
        return [work(slice(0, coils))] if self.callers == 1 else parallel_map(work, split(coils))


def side_by_side(shape: tuple[int, ...], coils: int) -> int:
    """Return how many coils to transform at once. That is faster than all cores on each, but takes more memory."""
    return min(coils, thread_count()) if math.prod(shape) <= _SIDE_BY_SIDE_VOXELS else 1


def _kept(values: ComplexArray) -> _Factor:
    return lambda: values


class ComponentEncoding:
    """From several images to samples that see each in their own measure, `courses` `(components, samples)`."""

    def __init__(self, encoding: Encoding, courses: FloatArray) -> None:
        self._encoding, self._courses, self.shape = encoding, courses, (len(courses), *encoding.shape)

    def forward(self, images: ComplexArray) -> ComplexArray:
        pairs = zip(images, self._courses, strict=True)
        return np.asarray(sum(self._encoding.forward(image) * course for image, course in pairs))

    def adjoint(self, data: ComplexArray) -> ComplexArray:
        images = np.empty(self.shape, np.complex64)
        for image, course in zip(images, self._courses, strict=True):
            image[:] = self._encoding.adjoint(data * course)
        return images
