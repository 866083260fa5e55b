"""How many samples an ADC can have."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from sparkling_core import FloatArray, InputError, Protocol
from sparkling_core.toolkit import IntArray
from sparkling_sequences.labels import MAX_COUNT


@dataclass(frozen=True)
class Adc:
    """One readout's ADC. It starts with the shot, and has equal segments that the scanner can take."""

    #: In all segments together.
    samples: int
    #: How many equal parts the scanner takes them in.
    segments: int
    #: The time from one sample to the next.
    dwell_s: float
    #: The dwell time in gradient raster steps.
    dwell_steps: float
    #: Samples that would fit in the readout, but not in equal segments. They go from the end.
    dropped: int

    @classmethod
    def of(cls, protocol: Protocol) -> Self:
        """Return the longest ADC that fits in a protocol's readout and that its scanner takes.

        Args:
            protocol: It gives the readout's duration, the dwell time and the scanner's rules.

        Raises:
            InputError: If the dwell time gives too many samples, or too few.
        """
        hardware, readout = protocol.hardware, protocol.readout
        dwell_ns, raster_ns = round(readout.dwell_us * 1000), hardware.gradient_raster_us * 1000
        room = protocol.steps * raster_ns // dwell_ns
        about = f"readout.dwell_us = {readout.dwell_us:g} gives {room} samples in {readout.duration_ms:g} ms"
        most, holder = min((MAX_COUNT, "ISMRMRD"), (hardware.max_adc_samples or math.inf, f"an ADC of {hardware.name}"))
        if room > most:
            shortest = math.ceil(readout.duration_ms * 1e3 / most / hardware.dwell_raster_us)
            remedy = f"Use {shortest * hardware.dwell_raster_us:.6g} or more."
            raise InputError(f"{about}, and {holder} holds {most}.", key="readout.dwell_us", remedy=remedy)
        multiple, longest = hardware.adc_sample_multiple, hardware.adc_segment_samples
        options = [(min(room, longest) // multiple * multiple, 1)]
        if room > longest:
            unit, fewest = math.lcm(multiple, raster_ns // math.gcd(raster_ns, dwell_ns)), -(-room // longest)
            options += [(room // (n * unit) * n * unit, n) for n in range(fewest, 2 * fewest + 1)]
        samples, segments = max(options, key=lambda option: (option[0], -option[1]))
        if not samples:
            remedy = "It is in microseconds: use a shorter one."
            raise InputError(f"{about}, and an ADC needs {multiple}.", key="readout.dwell_us", remedy=remedy)
        return cls(samples, segments, dwell_ns / 1e9, dwell_ns / raster_ns, room - samples)

    @property
    def segment_samples(self) -> int:
        """The samples in one segment."""
        return self.samples // self.segments

    def nearest_sample(self, point: int) -> int:
        """Return the index of the sample nearest to a point of the shot; of two that are equally near, the later.

        Args:
            point: The point's index on the gradient raster.
        """
        return min(math.floor(point / self.dwell_steps + 1e-9), self.samples - 1)

    def sample(self, k: FloatArray, every: int = 1) -> FloatArray:
        """Return shots at the ADC's times, which are the middles of the dwells.

        Args:
            k: `(..., points, dims)` on the edges of the gradient raster, in any unit.
            every: Keep every so many samples, from the first.

        Returns:
            `(..., samples, dims)`, in the same unit.
        """
        before, shares = _places(self.samples, every, self.dwell_steps, k.shape[-1])
        return np.asarray(k.take(before, -2) + np.diff(k, axis=-2).take(before, -2) * shares)


@lru_cache(4)
def _places(samples: int, every: int, dwell_steps: float, dims: int) -> tuple[IntArray, FloatArray]:
    """Return the point before each sample, and how far it lies towards the next, for each axis."""
    before, shares = np.divmod((np.arange(0, samples, every) + 0.5) * dwell_steps, 1)
    return before.astype(int), np.repeat(shares[:, None], dims, 1)
