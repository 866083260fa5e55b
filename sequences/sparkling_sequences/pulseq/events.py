"""The events of a Pulseq file. Times are whole nanoseconds from the start of the block."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sparkling_core import FloatArray
from sparkling_core.arrays import IntArray

NS = 1e-9


@dataclass(frozen=True, eq=False)
class Gradient:
    """One axis, in Hz/m: straight lines between corners, and zero outside them."""

    times: IntArray
    values: FloatArray
    #: Whether the inner corners are the middles of raster steps, during each of which the value is held.
    stepped: bool = False
    #: Whether the file states the first and last value. Version 1.4 leaves them to the neighbours.
    edges_stated: bool = True
    #: The times that have to lie on the gradient raster.
    on_raster: tuple[int, ...] = ()

    @property
    def start(self) -> int:
        return int(self.times[0])

    @property
    def end(self) -> int:
        return int(self.times[-1])

    def at(self, times: IntArray | FloatArray) -> FloatArray:
        return np.asarray(np.interp(times, self.times, self.values, left=0, right=0))

    def area(self, times: FloatArray) -> FloatArray:
        """Return the integral up to each time, in 1/m."""
        if self.stepped:
            edges = np.linspace(self.start, self.end, len(self.times) - 1)
            return np.asarray(np.interp(times, edges, self._areas))
        times = times.clip(self.start, self.end)
        corner = np.searchsorted(self.times, times, "right") - 1
        return np.asarray(
            self._areas[corner] + (times - self.times[corner]) * NS * (self.values[corner] + self.at(times)) / 2
        )

    @cached_property
    def _areas(self) -> FloatArray:
        if self.stepped:
            pieces = self.values[1:-1] * (self.end - self.start) / (len(self.times) - 2)
        else:
            pieces = np.diff(self.times) * (self.values[1:] + self.values[:-1]) / 2
        return np.concatenate([[0], np.cumsum(pieces) * NS])


@dataclass(frozen=True)
class Pulse:
    start: int
    end: int
    centre: float
    peak_hz: float
    flip_deg: float
    frequency_hz: float
    #: At the pulse's start.
    phase: float
    #: The first letter of "excitation", "refocusing", and so on.
    use: str


@dataclass(frozen=True)
class AdcEvent:
    samples: int
    dwell: float
    start: int
    phase: float

    @property
    def end(self) -> float:
        return self.start + self.samples * self.dwell

    @property
    def times(self) -> FloatArray:
        return self.start + (np.arange(self.samples) + 0.5) * self.dwell


@dataclass(frozen=True, eq=False)
class Block:
    number: int
    #: From the start of the file.
    start: int
    duration: int
    pulse: Pulse | None
    gradients: tuple[Gradient | None, ...]
    adc: AdcEvent | None
    #: The value of every label that has been set so far, this block included.
    labels: dict[str, int] = field(repr=False)
    #: Applied to the gradient vector.
    rotation: FloatArray | None = None

    def gradient_at(self, times: IntArray | FloatArray) -> FloatArray:
        """Return `(times, 3)` in Hz/m."""
        return self._vectors([None if g is None else g.at(times) for g in self.gradients], len(times))

    def area(self, times: FloatArray) -> FloatArray:
        """Return the integral from the block's start, `(times, 3)` in 1/m."""
        return self._vectors([None if g is None else g.area(times) for g in self.gradients], len(times))

    def _vectors(self, columns: list[FloatArray | None], count: int) -> FloatArray:
        vectors = np.zeros((3, count))
        for axis, column in enumerate(columns):
            if column is not None:
                vectors[axis] = column
        return (vectors if self.rotation is None else self.rotation @ vectors).T
