"""The events of a Pulseq file. Times are whole nanoseconds from the start of the block."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sparkling_core import FloatArray
from sparkling_core._support.display import brief_repr
from sparkling_core.toolkit import ComplexArray, IntArray

NS = 1e-9


@dataclass(frozen=True, eq=False)
class Gradient:
    """One axis, in Hz/m: straight lines between corners, and zero outside them."""

    times: IntArray
    values: FloatArray
    #: Whether the inner corners are the middles of raster steps, during each of which the value is held.
    stepped: bool = False
    #: Whether the file states the first and last value. An older one than 1.5 leaves them to the neighbours.
    edges_stated: bool = True
    #: The times that have to lie on the gradient raster.
    on_raster: tuple[int, ...] = ()
    #: That of its samples, if it has no times of its own. An interpreter plays them on the scanner's.
    raster: int | None = None

    __repr__ = brief_repr

    @property
    def is_trapezoid(self) -> bool:
        """Whether it is a row of [TRAP], whose four corners say all about its shape."""
        return len(self.on_raster) == 4

    @cached_property
    def peak(self) -> float:
        return float(abs(self.values).max())

    @property
    def samples(self) -> int:
        """As many as the file stores. The edges of a shape on the raster are not among them."""
        return len(self.times) - 2 * (self.raster is not None)

    @cached_property
    def start(self) -> int:
        return int(self.times[0])

    @cached_property
    def end(self) -> int:
        return int(self.times[-1])

    def at(self, times: IntArray | FloatArray) -> FloatArray:
        return np.asarray(np.interp(times, self.times, self.values, left=0, right=0))

    def area(self, times: FloatArray) -> FloatArray:
        """Return the integral up to each time, in 1/m."""
        if self.stepped:
            return np.asarray(np.interp(times, self._edges, self._areas))
        if len(times) == 1 and times[0] >= self.end:  # Every block is asked for its whole area.
            return self._areas[-1:]
        times = times.clip(self.start, self.end)
        corner = np.searchsorted(self.times, times, "right") - 1
        since_corner = (times - self.times[corner]) * NS * (self.values[corner] + self.at(times)) / 2
        return np.asarray(self._areas[corner] + since_corner)

    @cached_property
    def _edges(self) -> FloatArray:
        steps = len(self.times) - 2
        return self.start + np.arange(steps + 1) * ((self.end - self.start) / steps)

    @cached_property
    def _areas(self) -> FloatArray:
        if self.stepped:
            pieces = self.values[1:-1] * (self.end - self.start) / (len(self.times) - 2)
        else:
            pieces = (self.times[1:] - self.times[:-1]) * (self.values[1:] + self.values[:-1]) / 2
        return np.concatenate([[0], pieces.cumsum() * NS])


@dataclass(frozen=True, eq=False)
class Envelope:
    """The shape of a pulse, which many may share. Its times count from the pulse's start."""

    signal: ComplexArray
    times: FloatArray
    #: The time that each sample stands for.
    widths: FloatArray
    duration: int
    #: That of its samples, if they are equal steps. It may be a multiple of the file's.
    raster: int | None = None

    @cached_property
    def peak(self) -> float:
        return float(abs(self.signal).max())

    @cached_property
    def centre(self) -> float:
        at_peak = self.times[abs(self.signal) >= 0.99999 * self.peak]
        return float(at_peak[0] + at_peak[-1]) / 2

    @cached_property
    def area_s(self) -> float:
        return float(abs((self.signal * self.widths).sum())) * NS

    @cached_property
    def energy_s(self) -> float:
        """∫|signal|² dt. A signal with times of its own is straight between them."""
        if self.raster is not None:
            return float((abs(self.signal) ** 2).sum()) * self.raster * NS
        before, after = self.signal[:-1], self.signal[1:]
        means = (abs(before) ** 2 + (before * after.conj()).real + abs(after) ** 2) / 3
        return float(means @ abs(np.diff(self.times))) * NS


@dataclass(frozen=True)
class PlayedPulse:
    start: int
    centre: float
    #: γB1 / 2π where the envelope is 1.
    amplitude_hz: float
    envelope: Envelope = field(repr=False)
    frequency_hz: float
    #: At the pulse's start.
    phase: float
    #: The first letter of "excitation", "refocusing", "saturation", and so on. Before version 1.5 it is a guess.
    use: str

    @property
    def end(self) -> int:
        return self.start + self.envelope.duration

    @property
    def peak_hz(self) -> float:
        return self.amplitude_hz * self.envelope.peak

    @property
    def flip_deg(self) -> float:
        """At the pulse's own frequency, by its area."""
        return 360 * self.amplitude_hz * self.envelope.area_s

    @property
    def centre_phase(self) -> float:
        return self.phase + math.tau * self.frequency_hz * (self.centre - self.start) * NS


@dataclass(frozen=True)
class PlayedTrigger:
    #: Whether the scanner waits for it, or sends it.
    waits: bool
    channel: int
    start: int
    end: int


@dataclass(frozen=True)
class AdcEvent:
    samples: int
    dwell: float
    start: int
    phase: float
    #: For each sample, in radians. The scanner does not apply it: the reconstruction has to.
    phase_shape: FloatArray | None = field(default=None, repr=False, compare=False)
    frequency_hz: float = 0.0

    @property
    def end(self) -> float:
        return self.start + self.samples * self.dwell

    @property
    def times(self) -> FloatArray:
        return self.start + (np.arange(self.samples) + 0.5) * self.dwell


@dataclass(frozen=True, eq=False)
class PlayedBlock:
    """One block of a Pulseq file, on the axes of the file. Times are in ns, and its events' count from its start."""

    #: As the file numbers it, usually from 1.
    number: int
    #: From the start of the file.
    start: int
    #: Its length.
    duration: int
    #: Its RF pulse or None, with `start`, `centre`, `end`, `flip_deg`, `peak_hz`, `frequency_hz`, `phase` in radians,
    #: and `use`, which is the first letter of "excitation", "refocusing", "inversion", "saturation", "preparation" or
    #: "other".
    pulse: PlayedPulse | None
    #: The events on x, y and z before any rotation, or None, each with its corners as `times` and `values` in Hz/m.
    gradients: tuple[Gradient | None, ...]
    #: Its ADC or None, with `samples`, `dwell`, `start`, `end`, the samples' `times`, and `phase` in radians.
    adc: AdcEvent | None
    #: The value of every label that has been set so far, this block included.
    labels: dict[str, int] = field(repr=False)
    #: `(3, 3)`: applied to the gradient vector; or None.
    rotation: FloatArray | None = None
    #: Each has `waits`, `channel`, `start` and `end`.
    triggers: tuple[PlayedTrigger, ...] = ()
    #: The TRID that this block sets, and so the segment that it starts.
    segment: int | None = None

    __repr__ = brief_repr

    def gradient_at(self, times: IntArray | FloatArray) -> FloatArray:
        """Return the gradient that is played, with any rotation.

        Args:
            times: `(n,)` in ns from the block's start.

        Returns:
            `(n, 3)` in Hz/m.
        """
        return self._vectors([None if g is None else g.at(times) for g in self.gradients], len(times))

    def area(self, times: FloatArray) -> FloatArray:
        """Return the gradient's integral from the block's start, with any rotation.

        Args:
            times: `(n,)` in ns from the block's start.

        Returns:
            `(n, 3)` in 1/m.
        """
        return self._vectors([None if g is None else g.area(times) for g in self.gradients], len(times))

    def _vectors(self, columns: list[FloatArray | None], count: int) -> FloatArray:
        vectors = np.zeros((3, count))
        for axis, column in enumerate(columns):
            if column is not None:
                vectors[axis] = column
        return (vectors if self.rotation is None else self.rotation @ vectors).T
