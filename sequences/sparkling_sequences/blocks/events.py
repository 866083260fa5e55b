"""What a module plays. Times are in steps of the gradient raster, and vectors along the protocol's x, y and z."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, Self

import numpy as np

from sparkling_core import FloatArray
from sparkling_core._support.display import brief_repr
from sparkling_core.toolkit import ComplexArray
from sparkling_sequences.blocks.adc import Adc
from sparkling_sequences.blocks.lobes import Lobe
from sparkling_sequences.labels import FLAGS

Z = np.array([0.0, 0.0, 1.0])
#: A version 1.4 file does not store a shape's edges. Two zeros let any reader extrapolate to zero.
ZERO_SAMPLES = 2
#: The length of a block that only sets labels.
LABEL_STEPS = 10

PulseUse = Literal["excitation", "refocusing", "inversion", "saturation", "preparation"]
#: The scanner waits for a signal on physio1 or physio2, and sends one on the others.
TriggerChannel = Literal["physio1", "physio2", "osc0", "osc1", "ext1"]


def spoiling_phase_rad(increment_deg: float, count: int) -> float:
    """Return a pulse's phase in the quadratic series of RF spoiling.

    That is increment · n (n + 1) / 2 (Zur, Wood and Neuringer, Magn Reson Med 21:251, 1991).

    Args:
        increment_deg: Such as 117.
        count: n, the number of pulses before this one.

    Returns:
        The phase in radians, from 0 to 2π.
    """
    return math.radians(increment_deg * (count * (count + 1) // 2) % 360)


def in_3d(vectors: FloatArray) -> FloatArray:
    """Append z = 0 to vectors that have only x and y."""
    return np.concatenate([vectors, np.zeros((*vectors.shape[:-1], 3 - vectors.shape[-1]))], -1)


@dataclass(frozen=True, eq=False)
class Pulse:
    """An RF pulse. `Setup.pulse` makes one from a shape and a flip angle. Times are in gradient raster steps."""

    #: γB1 / 2π at the middle of each step of the RF raster.
    signal_hz: FloatArray | ComplexArray
    #: By the signal's area. An adiabatic pulse turns the spins by another angle.
    flip_deg: float
    #: "excitation", "refocusing", "inversion", "saturation" or "preparation".
    use: PulseUse
    #: Its length.
    steps: int
    #: From the start of the block.
    delay_steps: int
    #: From the start of the pulse to the moment at which it acts.
    centre_steps: int
    #: Its offset from the scanner's frequency.
    frequency_hz: float = 0.0
    #: Its phase at the centre.
    phase_rad: float = 0.0

    __repr__ = brief_repr


@dataclass(frozen=True, eq=False)
class Trapezoid:
    """A trapezoidal gradient, with the same timing on up to three axes."""

    #: Its timing.
    lobe: Lobe
    #: `(3,)`: its area along x, y and z, which is how far it moves k.
    area_per_m: FloatArray
    #: From the start of the block, in raster steps.
    delay_steps: int = 0

    __repr__ = brief_repr

    @property
    def steps(self) -> int:
        """From the start of the block to its end, in raster steps."""
        return self.delay_steps + self.lobe.steps

    def amplitude(self, raster_s: float) -> FloatArray:
        """Return the flat top `(3,)`, in Hz/m.

        Args:
            raster_s: The gradient raster.
        """
        return np.divide(self.area_per_m, max(self.lobe.width, 1) * raster_s)

    def samples(self, raster_s: float) -> FloatArray:
        """Return the gradient `(steps, 3)` in Hz/m, at the middle of each step from the start of the block.

        Args:
            raster_s: The gradient raster.
        """
        return np.pad(self.lobe.samples(), (self.delay_steps, 0))[:, None] * self.amplitude(raster_s)


@dataclass(frozen=True, eq=False)
class Waveform:
    """A gradient of any shape, from the start of the block. It has to start and end with two zeros."""

    #: `(steps, 3)`: the gradient at the middle of each raster step.
    hz_per_m: FloatArray
    #: A waveform and the rotation `(3, 3)` that turns it into this one, if the file is to hold those instead.
    turned_from: "tuple[Waveform, FloatArray] | None" = None

    __repr__ = brief_repr

    @property
    def steps(self) -> int:
        """Its length in raster steps."""
        return len(self.hz_per_m)

    def samples(self, raster_s: float) -> FloatArray:
        """Return `hz_per_m`, as `Trapezoid.samples` does its own.

        Args:
            raster_s: The gradient raster, which makes no difference here.
        """
        return self.hz_per_m


@dataclass(frozen=True, eq=False)
class AnyDirection:
    """In an outline, it stands for a gradient that depends on the shot."""

    #: For each part that has a direction of its own, its start in the block in raster steps, and from there on the
    #: largest change of the gradient in each step, in Hz/m.
    changes: tuple[tuple[int, FloatArray], ...]
    #: `(n, 3)`, as shares of that. If given, the gradient lies within their hull, but for its signs.
    corners: FloatArray | None = None

    __repr__ = brief_repr

    @classmethod
    def of_lobe(cls, lobe: Lobe, area_per_m: float, raster_s: float, corners_per_m: FloatArray | None = None) -> Self:
        """Return what stands for any trapezoid with one timing, up to an area.

        Args:
            lobe: The timing.
            area_per_m: The largest size of the area.
            raster_s: The gradient raster.
            corners_per_m: `(n, 3)`. If given, the area lies within their hull, but for its signs.
        """
        corners = corners_per_m / area_per_m if corners_per_m is not None and area_per_m else None
        edges = np.diff(lobe.samples(), prepend=0, append=0)
        return cls(((0, edges * area_per_m / (max(lobe.width, 1) * raster_s)),), corners)

    @property
    def steps(self) -> int:
        """From the start of the block to its end, in raster steps."""
        return max(start + len(changes) - 1 for start, changes in self.changes)


@dataclass(frozen=True, eq=False)
class AdcWindow:
    """An ADC event, and what the ISMRMRD file says of it. The read-back holds the file to that."""

    #: Its samples and dwell time, usually `setup.adc`.
    adc: Adc
    #: From the start of the block, in raster steps. It has to cover the ADC's dead time.
    delay_steps: int
    #: The receiver's phase.
    phase_rad: float = 0.0
    #: `(samples, dims)`: k at the ADC's times; None for a noise scan.
    k_per_m: FloatArray | None = None
    #: The index of the sample at the echo.
    centre_sample: int = 0
    #: The middle of the slice that was excited, along z.
    position_m: float = 0.0

    __repr__ = brief_repr


@dataclass(frozen=True)
class TriggerEvent:
    """A signal that the scanner waits for or sends, at the start of its block."""

    #: It waits on "physio1" and "physio2", and sends on "osc0", "osc1" and "ext1".
    channel: TriggerChannel
    #: Its length in raster steps.
    steps: int


@dataclass(frozen=True, eq=False)
class Block:
    """Events that play together. With none it is a wait, and with no steps it is left out."""

    #: Its length in gradient raster steps, which has to hold its events and their dead times.
    steps: int
    #: Its RF pulse.
    pulse: Pulse | None = None
    #: Its gradient, on all axes. `AnyDirection` is for a module's outline only.
    gradient: Trapezoid | Waveform | AnyDirection | None = None
    #: Its ADC.
    window: AdcWindow | None = None
    #: Its trigger.
    trigger: TriggerEvent | None = None
    #: Counters and flags to set. At an ADC, all others are 0. A module's own readout needs NOISE, NAV or REF.
    labels: Mapping[str, int] = field(default_factory=dict)
    #: The scan sets this, for an interpreter that plays segments.
    starts_segment: bool = False

    __repr__ = brief_repr

    @property
    def is_imaging(self) -> bool:
        """Whether it reads a shot for the image."""
        return self.window is not None and not any(map(self.labels.get, FLAGS))

    def gradient_samples(self, raster_s: float) -> FloatArray:
        """Return the gradient `(steps, 3)` in Hz/m, at the middle of each step. An `AnyDirection` counts as zero.

        Args:
            raster_s: The gradient raster.
        """
        samples = np.zeros((self.steps, 3))
        if isinstance(self.gradient, Trapezoid | Waveform):
            samples[: self.gradient.steps] = self.gradient.samples(raster_s)
        return samples
