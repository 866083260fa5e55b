"""The RF pulse, and the slices or slab that it excites."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sparkling_core import FloatArray, InputError, Protocol
from sparkling_sequences.gre.lobes import Lobe, Shaper, steps_for

APODIZATION = 0.5


def envelope(time: FloatArray, time_bandwidth: float) -> FloatArray:
    """Return the pulse's shape, with a peak of 1, for times from −½ to ½."""
    window = 1 - APODIZATION + APODIZATION * np.cos(2 * np.pi * time) if time_bandwidth else 1
    return np.asarray(window * np.sinc(time_bandwidth * time))


@dataclass(frozen=True, eq=False)
class Slices:
    """What is excited, along z and in metres. A volume is one slab."""

    thickness: float
    gap: float
    #: From lowest to highest, centred on the isocentre.
    positions: FloatArray

    @classmethod
    def of(cls, protocol: Protocol) -> Self:
        sequence, geometry = protocol.sequence, protocol.geometry
        if geometry.dims == 3:
            return cls((sequence.slab_thickness_mm or geometry.fov_mm[2]) / 1e3, 0.0, np.zeros(1))
        thickness, gap = (sequence.slice_thickness_mm or 3) / 1e3, (sequence.slice_gap_mm or 0) / 1e3
        count = sequence.slices or 1
        return cls(thickness, gap, (np.arange(count) - (count - 1) / 2) * (thickness + gap))

    @property
    def order(self) -> list[int]:
        """Interleaved, so that neighbours are excited about half a TR apart."""
        return [*range(0, len(self.positions), 2), *range(1, len(self.positions), 2)]

    @property
    def extent(self) -> float:
        return float(np.ptp(self.positions)) + self.thickness


@dataclass(frozen=True)
class Excitation:
    """The block with the pulse. Times are in raster steps from its start."""

    pulse_steps: int
    pulse_delay: int
    #: 0 for a block pulse, which has no gradient.
    time_bandwidth: float
    #: The selection gradient, in Hz/m.
    amplitude: float
    lobe: Lobe
    steps: int
    raster_s: float

    @classmethod
    def of(cls, protocol: Protocol, shaper: Shaper) -> Self:
        sequence, hardware, raster = protocol.sequence, protocol.hardware, shaper.raster_s
        selective, thickness = sequence.excitation == "selective", Slices.of(protocol).thickness
        bandwidth = (sequence.time_bandwidth or (4 if protocol.geometry.dims == 2 else 16)) if selective else 0

        shortest_s, cause = bandwidth / (thickness * shaper.gradient), "gradient"
        if hardware.peak_b1_ut:
            time = (np.arange(4096) + 0.5) / 4096 - 0.5
            peak_hz = 0.999 * hardware.peak_b1_ut * hardware.gamma_mhz_per_t
            by_b1 = sequence.flip_angle_deg / 360 / (peak_hz * envelope(time, bandwidth).mean())
            shortest_s, cause = max((shortest_s, cause), (float(by_b1), "peak B1"))
        shortest = 2 * steps_for(shortest_s, 2 * raster)
        if sequence.pulse_ms is None:
            pulse = max(shortest, 2 * steps_for(2e-3 if selective else 0.2e-3, 2 * raster))
        elif (pulse := round(sequence.pulse_ms / 1e3 / raster)) < shortest:
            raise InputError(
                f"sequence.pulse_ms = {sequence.pulse_ms:g} is too short for the limit on the {cause}. "
                f"The shortest pulse is {shortest * raster * 1e3:.10g} ms."
            )

        amplitude = bandwidth / (pulse * raster * thickness)
        lobe = shaper.around(pulse, amplitude) if selective else Lobe()
        delay = max(lobe.rise, steps_for(hardware.rf_dead_time_us / 1e6, raster))
        after = max(lobe.rise, steps_for(hardware.rf_ringdown_us / 1e6, raster))
        return cls(pulse, delay, bandwidth, amplitude, lobe, delay + pulse + after, raster)

    @property
    def centre(self) -> int:
        return self.pulse_delay + self.pulse_steps // 2

    @property
    def area(self) -> float:
        """Of the selection gradient after the pulse's centre, in 1/m."""
        return self.amplitude * self.lobe.width / 2 * self.raster_s

    @property
    def centroid(self) -> float:
        """The mean time of that area, in steps from the pulse's centre."""
        half, rise = self.lobe.flat / 2, self.lobe.rise
        return (half**2 / 2 + rise / 2 * (half + rise / 3)) / (half + rise / 2) if rise else 0.0
