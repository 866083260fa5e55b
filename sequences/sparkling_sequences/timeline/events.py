"""What a module plays. Times are in steps of the gradient raster, and vectors along the protocol's x, y and z."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, Self

import numpy as np

from sparkling_core import FloatArray
from sparkling_core.arrays import ComplexArray
from sparkling_sequences.labels import FLAGS
from sparkling_sequences.timeline.adc import Adc
from sparkling_sequences.timeline.lobes import Lobe

Z = np.array([0.0, 0.0, 1.0])
#: A version 1.4 file does not store a shape's edges. Two zeros let any reader extrapolate to zero.
ZERO_SAMPLES = 2

PulseUse = Literal["excitation", "refocusing", "inversion", "saturation", "preparation"]
#: The scanner waits for a signal on physio1 or physio2, and sends one on the others.
TriggerChannel = Literal["physio1", "physio2", "osc0", "osc1", "ext1"]


def spoiling_phase_rad(increment_deg: float, count: int) -> float:
    """Return the phase of a pulse that `count` others have come before, in the quadratic series of RF spoiling."""
    return math.radians(increment_deg * (count * (count + 1) // 2) % 360)


def in_3d(vectors: FloatArray) -> FloatArray:
    """Append z = 0 to vectors that have only x and y."""
    return np.concatenate([vectors, np.zeros((*vectors.shape[:-1], 3 - vectors.shape[-1]))], -1)


@dataclass(frozen=True, eq=False)
class Pulse:
    """An RF pulse. `Setup.pulse` makes one from a shape and a flip angle."""

    #: γB1 / 2π at the middle of each step of the RF raster.
    signal_hz: FloatArray | ComplexArray
    #: By the signal's area. An adiabatic pulse turns the spins by another angle.
    flip_deg: float
    use: PulseUse
    steps: int
    #: From the start of the block.
    delay_steps: int
    #: From the start of the pulse to the moment at which it acts.
    centre_steps: int
    frequency_hz: float = 0.0
    #: At the centre.
    phase_rad: float = 0.0


@dataclass(frozen=True, eq=False)
class Trapezoid:
    """One lobe on up to three axes."""

    lobe: Lobe
    #: `(3,)`.
    area_per_m: FloatArray
    delay_steps: int = 0

    @property
    def steps(self) -> int:
        return self.delay_steps + self.lobe.steps

    def amplitude(self, raster_s: float) -> FloatArray:
        """Return the flat top `(3,)`, in Hz/m."""
        return np.divide(self.area_per_m, max(self.lobe.width, 1) * raster_s)

    def samples(self, raster_s: float) -> FloatArray:
        """Return `(steps, 3)` in Hz/m, from the start of the block."""
        return np.pad(self.lobe.samples(), (self.delay_steps, 0))[:, None] * self.amplitude(raster_s)


@dataclass(frozen=True, eq=False)
class Waveform:
    """A gradient of any shape, from the start of the block. It has to start and end with two zeros."""

    #: `(steps, 3)`, at the middle of each step.
    hz_per_m: FloatArray
    #: A waveform and the rotation `(3, 3)` that turns it into this one, if the file is to hold those instead.
    turned_from: "tuple[Waveform, FloatArray] | None" = None

    @property
    def steps(self) -> int:
        return len(self.hz_per_m)

    def samples(self, raster_s: float) -> FloatArray:
        return self.hz_per_m


@dataclass(frozen=True, eq=False)
class AnyDirection:
    """In an outline, it stands for a gradient that depends on the shot."""

    #: For each part that has a direction of its own: its start in the block, and from there on the largest change
    #: of the gradient in each step, in Hz/m.
    changes: tuple[tuple[int, FloatArray], ...]
    #: `(n, 3)`, as shares of that. If given, the gradient lies within their hull, but for its signs.
    corners: FloatArray | None = None

    @classmethod
    def of_lobe(cls, lobe: Lobe, area_per_m: float, raster_s: float, corners_per_m: FloatArray | None = None) -> Self:
        """Stand for any trapezoid with that timing, up to that area."""
        corners = corners_per_m / area_per_m if corners_per_m is not None and area_per_m else None
        edges = np.diff(lobe.samples(), prepend=0, append=0)
        return cls(((0, edges * area_per_m / (max(lobe.width, 1) * raster_s)),), corners)

    @property
    def steps(self) -> int:
        return max(start + len(changes) - 1 for start, changes in self.changes)


@dataclass(frozen=True, eq=False)
class AdcWindow:
    """An ADC event, and what the ISMRMRD file says of it. The read-back holds the file to that."""

    adc: Adc
    delay_steps: int
    phase_rad: float = 0.0
    #: `(samples, dims)` at the ADC's times; None for a noise scan.
    k_per_m: FloatArray | None = None
    centre_sample: int = 0
    #: The middle of the slice that was excited, along z.
    position_m: float = 0.0


@dataclass(frozen=True)
class TriggerEvent:
    """At the start of its block."""

    channel: TriggerChannel
    steps: int


@dataclass(frozen=True, eq=False)
class Block:
    """Events that play together. With none it is a wait, and with no steps it is left out."""

    steps: int
    pulse: Pulse | None = None
    gradient: Trapezoid | Waveform | AnyDirection | None = None
    window: AdcWindow | None = None
    trigger: TriggerEvent | None = None
    #: Counters and flags to set. At an ADC, all others are 0. A module's own readout needs NOISE, NAV or REF.
    labels: Mapping[str, int] = field(default_factory=dict)
    #: The scan sets this, for an interpreter that plays segments.
    starts_segment: bool = False

    @property
    def is_imaging(self) -> bool:
        """Whether it reads a shot for the image."""
        return self.window is not None and not any(map(self.labels.get, FLAGS))

    def gradient_samples(self, raster_s: float) -> FloatArray:
        """Return `(steps, 3)` in Hz/m, without any gradient whose direction is still open."""
        samples = np.zeros((self.steps, 3))
        if isinstance(self.gradient, Trapezoid | Waveform):
            samples[: self.gradient.steps] = self.gradient.samples(raster_s)
        return samples
