"""A block's events as pypulseq takes them."""

import hashlib
import math
from collections.abc import Mapping
from copy import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparkling_core import FloatArray, Hardware
from sparkling_core.toolkit import ComplexArray
from sparkling_sequences.blocks.events import Block, Pulse, Trapezoid, Waveform
from sparkling_sequences.export.pypulseq_import import compress_shape, pp

#: In Hz/m. A weaker gradient is the rounding error of a zero.
NEGLIGIBLE = 1e-6
#: Siemens' interpreter has refused longer pulses. It stands in for a profile's `max_rf_samples`, except on GE.
MOST_RF_SAMPLES = 8192


class Events:
    """Makes the events of one `pp.Sequence`, and registers each shape once. Shapes are rounded to `decimals`."""

    def __init__(self, sequence: Any, hardware: Hardware, decimals: int) -> None:
        self._sequence, self._system = sequence, sequence.system
        self._hardware, self._decimals, self._raster_s = hardware, decimals, hardware.raster_s
        self._most_rf_samples = hardware.max_rf_samples or (math.inf if hardware.segment_gap_us else MOST_RF_SAMPLES)
        self._shapes: dict[tuple[int, bytes], Any] = {}
        self._blanks: dict[tuple[int, int], Any] = {}
        self._pulses: dict[bytes, Any] = {}

    def of(self, block: Block, shaped: Mapping[Waveform, list[Any]]) -> list[Any]:
        """Return a block's events. `shaped` has those of its waveform."""
        events, system = [] if block.pulse is None else [self._pulse(block.pulse)], self._system
        if isinstance(block.gradient, Trapezoid):
            events += trapezoid_events(block.gradient, self._hardware, system)
        elif isinstance(block.gradient, Waveform):
            events += shaped[block.gradient]
        if (window := block.window) is not None:
            times = {"dwell": window.adc.dwell_s, "delay": window.delay_steps * self._raster_s}
            events.append(pp.make_adc(window.adc.samples, phase_offset=window.phase_rad, system=system, **times))
        if (trigger := block.trigger) is not None:
            make = pp.make_trigger if trigger.channel.startswith("physio") else pp.make_digital_output_pulse
            events.append(make(trigger.channel, duration=trigger.steps * self._raster_s, system=system))
        return events

    def _pulse(self, pulse: Pulse) -> Any:
        signal, duration_s = pulse.signal_hz, pulse.steps * self._raster_s
        if (key := signal.tobytes()) not in self._pulses:
            if signal[0].real > 0 and (signal == signal[0].real).all():
                flip_rad = math.tau * signal[0].real * duration_s
                made = pp.make_block_pulse(flip_rad, duration=duration_s, system=self._system)
            elif len(signal) > self._most_rf_samples:
                coarse = coarsened(signal, self._most_rf_samples)
                made = pp.make_arbitrary_rf(coarse + 0.0, 0, no_signal_scaling=True, center=0, system=self._system)
                made.t, made.shape_dur = (np.arange(len(coarse)) + 0.5) * duration_s / len(coarse), duration_s
            else:
                # Adding zero turns −0 into 0, whose phase is not π.
                made = pp.make_arbitrary_rf(signal + 0.0, 0, no_signal_scaling=True, center=0, system=self._system)
            self._pulses[key] = made
        event = copy(self._pulses[key])
        event.use, event.delay = pulse.use, pulse.delay_steps * self._raster_s
        event.center = pulse.centre_steps * self._raster_s
        # The phase must make up for the frequency as the file has it, in six digits.
        event.freq_offset = float(f"{pulse.frequency_hz:.6g}")
        ahead_rad = math.tau * event.freq_offset * pulse.centre_steps * self._raster_s
        event.phase_offset = (pulse.phase_rad - ahead_rad) % math.tau
        # With the shapes' numbers known, pypulseq does not compress them again for every pulse.
        event.id, event.shape_IDs = self._sequence.register_rf_event(event)
        self._pulses[key].shape_IDs = event.shape_IDs
        return event

    def shaped(self, waveform: Waveform) -> list[Any]:
        events = []
        for axis, sign in enumerate(self._hardware.axis_signs):
            samples = waveform.hz_per_m[:, axis] * sign
            if abs(samples).max() <= NEGLIGIBLE:
                continue
            if (key := (axis, hashlib.sha256(samples.tobytes()).digest())) not in self._shapes:
                self._shapes[key] = self._registered(axis, quantise(samples, self._decimals))
            events.append(self._shapes[key])
        return events

    def _registered(self, axis: int, samples: FloatArray) -> Any:
        """pypulseq goes through a new waveform value by value, so one event is made for each length, and copied."""
        if (kind := (axis, len(samples))) not in self._blanks:
            self._blanks[kind] = pp.make_arbitrary_grad("xyz"[axis], samples, first=0.0, last=0.0, system=self._system)
        event, times = copy(self._blanks[kind]), self._blanks[kind].tt
        # The shape is scaled as pypulseq would. Given its number, it does not look for a shape in the times.
        amplitude = abs(samples).max() * np.sign(samples[(samples != 0).argmax()])
        shape = compress_shape(samples / amplitude)
        number, _ = self._sequence.shape_library.find_or_insert(np.append(shape.num_samples, shape.data))
        event.waveform, event.shape_IDs, event.area = np.array([amplitude]), [number, 0], None
        event.id, _ = self._sequence.register_grad_event(event)
        # Once it is registered, only its first and last time are read.
        event.waveform, event.tt = None, times[[0, -1]]
        return event


def system_of(hardware: Hardware, **changes: float) -> Any:
    """Return a profile as a `pp.Opts`, with any of its arguments changed."""
    gamma = hardware.gamma_hz_per_t
    figures = {
        "max_grad": gamma * hardware.gradient_mt_per_m / 1e3,
        "max_slew": gamma * hardware.slew_t_per_m_per_s,
        "grad_raster_time": hardware.raster_s,
        "block_duration_raster": hardware.raster_s,
        "rf_raster_time": hardware.rf_raster_us / 1e6,
        "adc_raster_time": hardware.dwell_raster_us / 1e6,
        "rf_dead_time": hardware.rf_dead_time_us / 1e6,
        "rf_ringdown_time": hardware.rf_ringdown_us / 1e6,
        "adc_dead_time": hardware.adc_dead_time_us / 1e6,
        "adc_samples_limit": hardware.adc_segment_samples,
        "adc_samples_divisor": hardware.adc_sample_multiple,
    }
    return pp.Opts(B0=hardware.b0_t, gamma=gamma, **figures | changes)


def trapezoid_events(trapezoid: Trapezoid, hardware: Hardware, system: Any) -> list[Any]:
    """Return an event for each axis that has a gradient."""
    lobe, amplitudes = trapezoid.lobe, trapezoid.amplitude(hardware.raster_s) * hardware.axis_signs
    times = {"rise_time": lobe.rise, "flat_time": lobe.flat, "fall_time": lobe.rise, "delay": trapezoid.delay_steps}
    seconds = {name: steps * hardware.raster_s for name, steps in times.items()}
    return [
        pp.make_trapezoid(channel, amplitude=float(f"{amplitude:.6g}"), system=system, **seconds)
        for channel, amplitude in zip("xyz", amplitudes, strict=True)
        if abs(amplitude) > NEGLIGIBLE
    ]


def quantise(samples: FloatArray, decimals: int) -> FloatArray:
    """Round a waveform to what a file will hold: an amplitude of six digits, times a shape of few decimals.

    The running sum is rounded rather than the samples, so errors do not add up in k.
    """
    peak = int(abs(samples).argmax())
    amplitude, scale = float(f"{abs(samples[peak]):.6g}"), 10**decimals
    units = (samples / amplitude).clip(-1, 1) * scale
    rounded = np.diff(np.round(np.cumsum(units)), prepend=0).clip(-scale, scale)
    rounded[peak] = np.sign(samples[peak]) * scale
    return np.asarray(rounded / scale * amplitude)


def coarsened(signal: FloatArray | ComplexArray, most: float) -> NDArray[Any]:
    """Return at most that many equal steps with the same area. Their middles lie on the RF raster if they can."""
    factors = [n for n in range(math.ceil(len(signal) / most), len(signal) + 1) if len(signal) % n == 0]
    factor = next((n for n in factors if n % 2 == 0 and n <= 2 * factors[0]), factors[0])
    return np.asarray(signal.reshape(-1, factor).mean(1))
