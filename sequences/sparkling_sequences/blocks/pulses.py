"""RF pulses within the limits, and their blocks."""

from dataclasses import replace
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from sparkling_core import FloatArray, InputError
from sparkling_sequences.blocks.events import Block, Pulse, PulseUse, Trapezoid, Z
from sparkling_sequences.blocks.lobes import Lobe, steps_for
from sparkling_sequences.blocks.readout import ReadoutSetup

#: Pulses use this share of the profile's peak B1. The rest absorbs the rounding in a sequence file.
B1_HEADROOM = 0.999


class PulseSetup(ReadoutSetup):
    """The part of `Setup` that makes pulses."""

    @property
    def peak_b1_hz(self) -> float:
        """What a pulse's amplitude has to stay under; infinite if the profile does not say."""
        return B1_HEADROOM * (self.hardware.peak_b1_ut or np.inf) * self.hardware.gamma_mhz_per_t

    @property
    def dead_steps(self) -> int:
        """The pause before a pulse, in its block."""
        return self.steps(self.hardware.rf_dead_time_us / 1e3)

    @property
    def ringdown_steps(self) -> int:
        """The pause after a pulse, in its block."""
        return self.steps(self.hardware.rf_ringdown_us / 1e3)

    def rf_times(self, steps: int) -> FloatArray:
        """Return the times of a pulse's samples on the RF raster, as fractions of its length from −½ to ½.

        Args:
            steps: The pulse's length in gradient raster steps. An even number puts its middle on the raster.
        """
        count = steps * self.hardware.gradient_raster_us // self.hardware.rf_raster_us
        return (np.arange(count) + 0.5) / count - 0.5

    def pulse(self, shape: FloatArray, flip_deg: float, use: PulseUse, *, frequency_hz: float = 0.0) -> Pulse:
        """Return a pulse that follows the dead time, with its centre in its middle.

        Args:
            shape: `(samples,)` at any scale, at the `rf_times` of its length.
            flip_deg: The flip angle at `frequency_hz`.
            use: "excitation", "refocusing", "inversion", "saturation" or "preparation".
            frequency_hz: Its offset from the scanner's frequency.

        Raises:
            InputError: If the shape has no area, or does not fill whole steps.
        """
        hardware = self.hardware
        steps, left = divmod(len(shape) * hardware.rf_raster_us, hardware.gradient_raster_us)
        if left or not abs(shape.sum()) > 0:
            raise InputError("a pulse's shape needs an area, and one sample for each of `setup.rf_times(steps)`.")
        signal = shape * (flip_deg / 360 / (abs(shape.sum()) * hardware.rf_raster_us / 1e6))
        return Pulse(signal, flip_deg, use, steps, self.dead_steps, steps // 2, frequency_hz)

    def pulse_block(self, pulse: Pulse, amplitude_hz_per_m: ArrayLike = (0, 0, 0)) -> Block:
        """Return the shortest block for a pulse. A selection gradient is a `Trapezoid`, and is not rephased.

        Args:
            pulse: Its `delay_steps` are set anew.
            amplitude_hz_per_m: `(3,)`, the gradient during the pulse.
        """
        amplitude = np.asarray(amplitude_hz_per_m, float)
        size = self.norm(amplitude)
        lobe = self.shaper.around(pulse.steps, size, abs(amplitude)[None]) if size else Lobe()
        delay = max(lobe.rise, self.dead_steps)
        selection = Trapezoid(lobe, amplitude * lobe.width * self.raster_s, delay - lobe.rise) if lobe.steps else None
        steps = delay + pulse.steps + max(lobe.rise, self.ringdown_steps)
        return Block(steps, replace(pulse, delay_steps=delay), selection)

    def shortest_pulse(self, flip_deg: float, time_bandwidth: float) -> tuple[int, str]:
        """Find the shortest Hann-windowed sinc that excites a slice within the limits.

        Args:
            flip_deg: The flip angle.
            time_bandwidth: The time-bandwidth product; 0 for a block pulse.

        Returns:
            Its raster steps, an even number; and the limit that asks for them, "gradient" or "peak B1".
        """
        shortest_s, cause = max(
            (time_bandwidth / (self.slices.thickness_m * self.shaper.gradient), "gradient"),
            (flip_deg / 360 / (self.peak_b1_hz * mean_envelope(time_bandwidth)), "peak B1"),
        )
        return 2 * steps_for(shortest_s, 2 * self.raster_s), cause

    def sinc_block(self, flip_deg: float, time_bandwidth: float, *, usual_ms: float) -> tuple[Block, float]:
        """Make a block that excites a slice at the isocentre with a Hann-windowed sinc.

        Args:
            flip_deg: The flip angle.
            time_bandwidth: The time-bandwidth product. With 0 it is a block pulse, without a gradient.
            usual_ms: The pulse's length, unless the limits need more.

        Returns:
            The block, and its gradient along z in Hz/m. That times a slice's position is the pulse's frequency.
        """
        usual = 2 * steps_for(usual_ms / 1e3, 2 * self.raster_s)
        steps = max(self.shortest_pulse(flip_deg, time_bandwidth)[0], usual)
        selection = time_bandwidth / (steps * self.raster_s * self.slices.thickness_m)
        pulse = self.pulse(envelope(self.rf_times(steps), time_bandwidth), flip_deg, "excitation")
        return self.pulse_block(pulse, selection * Z), selection


def envelope(time: FloatArray, time_bandwidth: float) -> FloatArray:
    """Return a Hann-windowed sinc with a peak of 1, for times from −½ to ½. With no bandwidth it is a block."""
    window = 0.5 + 0.5 * np.cos(2 * np.pi * time) if time_bandwidth else 1
    return np.asarray(window * np.sinc(time_bandwidth * time))


@cache
def mean_envelope(time_bandwidth: float) -> float:
    return float(envelope((np.arange(4096) + 0.5) / 4096 - 0.5, time_bandwidth).mean())
