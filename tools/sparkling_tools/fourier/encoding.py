"""The signal model of simulation and reconstruction: off-resonance and the Fourier transform."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from sparkling_core import FloatArray, InputError
from sparkling_core.arrays import ComplexArray
from sparkling_core.memory import require_memory
from sparkling_tools.fourier.nufft import Nufft

#: The largest spread of phase that a field map may cause during a readout. Each cycle costs one transform.
MAX_CYCLES = 64


@dataclass(frozen=True, eq=False)
class Dephasing:
    """exp(−2πi · field · time) as a short sum of products of a map and a time course."""

    #: `(terms, *shape)` and `(terms, samples)`.
    maps: ComplexArray
    courses: ComplexArray

    @classmethod
    def of(cls, field_hz: FloatArray, times_s: FloatArray, *, tolerance: float = 1e-3) -> Self:
        from scipy.interpolate import CubicSpline

        spread_hz, duration_s = float(np.ptp(field_hz)), float(np.ptp(times_s))
        if (cycles := spread_hz * duration_s) > MAX_CYCLES:
            raise InputError(
                f"the field map spans {spread_hz:.0f} Hz, which is {cycles:.0f} cycles in a readout of "
                f"{duration_s * 1e3:.1f} ms; the limit is {MAX_CYCLES}. Is it in Hz? "
                "Clip the noise outside the object."
            )
        middle_hz, middle_s = float(field_hz.min()) + spread_hz / 2, float(times_s.min()) + duration_s / 2
        # What is left about the two middles depends on the cycles alone, and is split by an SVD.
        nodes = np.linspace(-0.5, 0.5, 16 + math.ceil(8 * cycles))
        left, strengths, right = np.linalg.svd(np.exp(-2j * np.pi * cycles * np.outer(nodes, nodes)))
        terms = int(np.count_nonzero(strengths > tolerance * strengths[0]))
        require_memory(8 * (terms + 6) * (field_hz.size + times_s.size), f"a field map of {terms} terms")

        def spread(rows: ComplexArray, at: FloatArray, phase: FloatArray) -> ComplexArray:
            factor, result = np.exp(-2j * np.pi * phase), np.empty((terms, *at.shape), np.complex64)
            for term in range(terms):
                result[term] = CubicSpline(nodes, rows[term])(at) * factor
            return result

        offsets_hz = field_hz - middle_hz
        return cls(
            spread(left.T, offsets_hz / (spread_hz or 1), offsets_hz * middle_s),
            spread(strengths[:, None] * right, (times_s - middle_s) / (duration_s or 1), times_s * middle_hz),
        )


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
        self.shape = shape
        self._terms = [] if dephasing is None else list(zip(dephasing.maps, dephasing.courses, strict=True))
        self._nufft = Nufft(positions, shape, tolerance=tolerance, callers=coils)

    def forward(self, image: ComplexArray) -> ComplexArray:
        if not self._terms:
            return self._nufft.forward(image)
        return np.asarray(sum(self._nufft.forward(image * map_) * course for map_, course in self._terms))

    def adjoint(self, data: ComplexArray) -> ComplexArray:
        if not self._terms:
            return self._nufft.adjoint(data)
        return np.asarray(sum(self._nufft.adjoint(data * c.conj()) * map_.conj() for map_, c in self._terms))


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
