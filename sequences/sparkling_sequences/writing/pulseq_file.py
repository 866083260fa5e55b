"""Writing blocks as a Pulseq file, through pypulseq."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from copy import copy
from pathlib import Path
from typing import Any

import numpy as np
import pypulseq as pp

from sparkling_core import FloatArray, Hardware
from sparkling_sequences.timeline.events import AdcWindow, Block, Pulse, Trapezoid, TriggerEvent, Waveform

#: In Hz/m. A weaker gradient is the rounding error of a zero.
NEGLIGIBLE = 1e-6


class PulseqWriter:
    """Collects blocks, and writes them as one signed file. Shapes are rounded to `decimals`."""

    def __init__(self, hardware: Hardware, decimals: int) -> None:
        self._hardware, self._decimals, self._raster_s = hardware, decimals, hardware.raster_s
        self._system = _system(hardware)
        self._sequence = pp.Sequence(self._system, use_block_cache=False)
        self._shapes: dict[tuple[int, bytes], Any] = {}
        self._pulses: dict[bytes, Any] = {}

    def add(self, blocks: Sequence[Block]) -> None:
        """Append blocks. A waveform that several of them share, as the slices of a TR do, is rounded once."""
        waveforms = dict.fromkeys(block.gradient for block in blocks if isinstance(block.gradient, Waveform))
        shaped = {waveform: self._shaped(waveform) for waveform in waveforms}
        for block in blocks:
            events = [pp.make_delay(block.steps * self._raster_s)]
            if block.pulse is not None:
                events.append(self._pulse(block.pulse))
            if isinstance(block.gradient, Trapezoid):
                events += self._trapezoids(block.gradient)
            elif isinstance(block.gradient, Waveform):
                events += shaped[block.gradient]
            if block.window is not None:
                events.append(self._adc(block.window))
            if block.trigger is not None:
                events.append(self._trigger(block.trigger))
            labels = (pp.make_label(label, "SET", int(value)) for label, value in block.labels.items())
            self._sequence.add_block(*events, *labels)

    def write(self, path: Path, definitions: Mapping[str, Any], version: str) -> str:
        """Write the file, and return its signature."""
        for key, value in definitions.items():
            self._sequence.set_definition(key, value)
        # pypulseq insists on its suffix, and signs the text before the system has changed its line ends.
        draft = path.with_name(f"{path.name}.draft.seq")
        self._sequence.write(
            str(draft),
            create_signature=False,
            remove_duplicates=False,
            check_timing=False,
            v141_compat=version == "1.4.1",
        )
        text = draft.read_bytes().replace(b"\r\n", b"\n")
        draft.unlink()
        digest = hashlib.md5(text, usedforsecurity=False).hexdigest()
        with path.open("wb") as file:
            file.writelines([text, f"\n[SIGNATURE]\nType md5\nHash {digest}\n".encode()])
        return digest

    def _pulse(self, pulse: Pulse) -> Any:
        signal, duration_s = pulse.signal_hz, pulse.steps * self._raster_s
        if (key := signal.tobytes()) not in self._pulses:
            if signal[0].real > 0 and (signal == signal[0].real).all():
                made = pp.make_block_pulse(
                    math.tau * signal[0].real * duration_s, duration=duration_s, system=self._system
                )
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
        event.id, self._pulses[key].shape_IDs = self._sequence.register_rf_event(event)
        return event

    def _adc(self, window: AdcWindow) -> Any:
        adc, delay_s = window.adc, window.delay_steps * self._raster_s
        return pp.make_adc(
            adc.samples, dwell=adc.dwell_s, delay=delay_s, phase_offset=window.phase_rad, system=self._system
        )

    def _trigger(self, trigger: TriggerEvent) -> Any:
        make = pp.make_trigger if trigger.channel.startswith("physio") else pp.make_digital_output_pulse
        return make(trigger.channel, duration=trigger.steps * self._raster_s, system=self._system)

    def _trapezoids(self, trapezoid: Trapezoid) -> list[Any]:
        lobe, amplitudes = trapezoid.lobe, trapezoid.amplitude(self._raster_s) * self._hardware.axis_signs
        times = {"rise_time": lobe.rise, "flat_time": lobe.flat, "fall_time": lobe.rise, "delay": trapezoid.delay_steps}
        seconds = {name: steps * self._raster_s for name, steps in times.items()}
        return [
            pp.make_trapezoid(channel, amplitude=float(f"{amplitude:.6g}"), system=self._system, **seconds)
            for channel, amplitude in zip("xyz", amplitudes, strict=True)
            if abs(amplitude) > NEGLIGIBLE
        ]

    def _shaped(self, waveform: Waveform) -> list[Any]:
        events = []
        for axis, samples in enumerate((waveform.hz_per_m * self._hardware.axis_signs).T):
            if abs(samples).max() <= NEGLIGIBLE:
                continue
            if (key := (axis, hashlib.sha256(samples.tobytes()).digest())) not in self._shapes:
                rounded = quantise(samples, self._decimals)
                event = pp.make_arbitrary_grad("xyz"[axis], rounded, first=0.0, last=0.0, system=self._system)
                event.id, _ = self._sequence.register_grad_event(event)
                # Once it is registered, only its first and last time are read.
                event.waveform, event.tt = None, event.tt[[0, -1]]
                self._shapes[key] = event
            events.append(self._shapes[key])
        return events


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


def _system(hardware: Hardware) -> Any:
    """pypulseq's limits and dead times stay open, so that it neither refuses nor moves an event. We read back."""
    return pp.Opts(
        max_grad=1e12,
        max_slew=1e18,
        B0=hardware.b0_t,
        gamma=hardware.gamma_hz_per_t,
        grad_raster_time=hardware.raster_s,
        block_duration_raster=hardware.raster_s,
        rf_raster_time=hardware.rf_raster_us / 1e6,
        adc_raster_time=hardware.dwell_raster_us / 1e6,
        rf_dead_time=0,
        rf_ringdown_time=0,
        adc_dead_time=0,
    )
