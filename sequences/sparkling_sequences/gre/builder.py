"""Writing a scan, or a part of it, as a Pulseq file."""

import hashlib
import math
import re
from copy import copy
from pathlib import Path
from typing import Any

import numpy as np
import pypulseq as pp

from sparkling_core import FloatArray, Hardware
from sparkling_sequences.gre.excitation import APODIZATION
from sparkling_sequences.gre.lobes import Lobe
from sparkling_sequences.gre.parts import shape_decimals
from sparkling_sequences.gre.scan import Scan
from sparkling_sequences.gre.waveforms import ShotGradients, quantise

#: In Hz/m. A weaker gradient is the rounding error of a zero.
NEGLIGIBLE = 1e-6


def write_sequence(scan: Scan, trs: range, path: Path) -> str:
    """Write some TRs of a scan, after dummy scans of their own, and return the file's signature.

    The noise scans go with the first TR.
    """
    builder = _Builder(scan)
    builder.open(noise_scans=0 if trs.start else scan.protocol.sequence.noise_scans)
    for _ in range(scan.timing.dummy_scans):
        builder.add_tr(trs.start, acquire=False)
    for tr in trs:
        builder.add_tr(tr, acquire=True)
    return builder.write(path)


class _Builder:
    def __init__(self, scan: Scan) -> None:
        self.scan, self.timing, self.hardware = scan, scan.timing, scan.protocol.hardware
        self.raster = self.hardware.raster_s
        self.system = _system(self.hardware)
        self.sequence = pp.Sequence(self.system, use_block_cache=False)
        self.pulse = self._pulse()
        self.pulses_played = 0
        self.shapes: dict[tuple[int, bytes], Any] = {}

    def open(self, *, noise_scans: int) -> None:
        """Set every label to 0, and play the noise scans."""
        labels = [*self.scan.labels, *(["NOISE"] if self.scan.protocol.sequence.noise_scans else [])]
        self._add(10, *(_label(label, 0) for label in labels))
        for line in range(noise_scans):
            self._add(self.timing.readout_steps, self._adc(0.0), _label("NOISE", 1), _label("LIN", line))
        if noise_scans:
            self._add(10, _label("NOISE", 0), _label("LIN", 0))

    def add_tr(self, tr: int, *, acquire: bool) -> None:
        timing, excitation = self.timing, self.timing.excitation
        shot = ShotGradients.of(self.scan.trajectory.k[self.scan.shots_by_tr[tr]], timing)
        selection = self._trapezoids(
            excitation.lobe,
            np.array([0, 0, 2 * excitation.area]),
            excitation.pulse_delay - excitation.lobe.rise,
        )
        rephaser, prephaser, flyback, spoiler = (
            self._trapezoids(getattr(timing, name), getattr(shot, name))
            if name != "flyback" or len(timing.echo_times) > 1
            else []
            for name in ("rephaser", "prephaser", "flyback", "spoiler")
        )
        readout = self._shaped(shot.readout)
        # Every slice sees the same quadratic series of phases.
        count, self.pulses_played = self.pulses_played, self.pulses_played + 1
        phase = math.radians(self.scan.protocol.sequence.rf_spoiling_deg * (count * (count + 1) // 2) % 360)
        adc = self._adc(phase)

        for turn, echoes in enumerate(self.scan.readouts[tr]):
            pulse = self._pulse_at(timing.slices.positions[echoes[0]["SLC"]], phase)
            if timing.rephaser.steps:
                self._add(excitation.steps, pulse, *selection)
                self._add(timing.rephaser.steps + timing.te_wait, *rephaser)
            else:
                self._add(excitation.steps + timing.te_wait, pulse, *selection)
            self._add(timing.prephaser.steps, *prephaser)
            for echo, counters in enumerate(echoes):
                if echo:
                    self._add(timing.flyback.steps + timing.echo_wait, *flyback)
                labels = (_label(label, counters[label]) for label in self.scan.labels)
                self._add(timing.readout_steps, *readout, *([adc, *labels] if acquire else []))
            self._add(timing.spoiler.steps + timing.wait_after(turn), *spoiler)

    def write(self, path: Path) -> str:
        for key, value in self._definitions().items():
            self.sequence.set_definition(key, value)
        # pypulseq insists on its suffix, and signs the text before the system has changed its line ends.
        draft = path.with_name(f"{path.name}.draft.seq")
        self.sequence.write(
            str(draft),
            create_signature=False,
            remove_duplicates=False,
            check_timing=False,
            v141_compat=self.scan.protocol.export.pulseq_version == "1.4.1",
        )
        text = draft.read_bytes().replace(b"\r\n", b"\n")
        draft.unlink()
        digest = hashlib.md5(text, usedforsecurity=False).hexdigest()
        path.write_bytes(text + f"\n[SIGNATURE]\nType md5\nHash {digest}\n".encode())
        return digest

    def _definitions(self) -> dict[str, Any]:
        """TE is left out on purpose: defining it has stopped scans."""
        protocol, slices, adc = self.scan.protocol, self.timing.slices, self.timing.adc
        definitions = {
            "Name": re.sub(r"[^A-Za-z0-9_.+-]", "_", protocol.sequence.name),
            "FOV": self.scan.fov_m,
            "SlicePositions": slices.positions.tolist(),
            "SliceThickness": slices.thickness,
            "SliceGap": slices.gap,
        }
        if adc.segments > 1:
            definitions["MaxAdcSegmentLength"] = adc.segment_samples
        if protocol.limits.per_axis:
            definitions["GradientLimits"] = "per-axis"
        return definitions

    def _add(self, steps: int, *events: Any) -> None:
        if steps:
            self.sequence.add_block(pp.make_delay(steps * self.raster), *events)

    def _pulse(self) -> Any:
        excitation = self.timing.excitation
        common = {
            "flip_angle": math.radians(self.scan.protocol.sequence.flip_angle_deg),
            "duration": excitation.pulse_steps * self.raster,
            "system": self.system,
            "use": "excitation",
            "delay": max(excitation.pulse_delay * self.raster, self.system.rf_dead_time),
        }
        if excitation.time_bandwidth:
            pulse = pp.make_sinc_pulse(apodization=APODIZATION, time_bw_product=excitation.time_bandwidth, **common)
        else:
            pulse = pp.make_block_pulse(**common)
        return pulse

    def _pulse_at(self, position_m: float, phase: float) -> Any:
        """Return the pulse for a slice, with that phase at its centre."""
        pulse, excitation = copy(self.pulse), self.timing.excitation
        # The phase must make up for the frequency as the file has it, in six digits.
        pulse.freq_offset = float(f"{excitation.amplitude * position_m:.6g}")
        pulse.phase_offset = (phase - math.pi * pulse.freq_offset * excitation.pulse_steps * self.raster) % math.tau
        # With the shapes' numbers known, pypulseq does not compress them again for every pulse.
        pulse.id, self.pulse.shape_IDs = self.sequence.register_rf_event(pulse)
        return pulse

    def _adc(self, phase: float) -> Any:
        adc = self.timing.adc
        delay = max(len(self.timing.ramp) * self.raster, self.system.adc_dead_time)
        return pp.make_adc(adc.samples, dwell=adc.dwell_s, delay=delay, phase_offset=phase, system=self.system)

    def _trapezoids(self, lobe: Lobe, area: FloatArray, delay: int = 0) -> list[Any]:
        amplitudes = area * self.hardware.axis_signs / (max(lobe.width, 1) * self.raster)
        times = {"rise_time": lobe.rise, "flat_time": lobe.flat, "fall_time": lobe.rise, "delay": delay}
        seconds = {name: steps * self.raster for name, steps in times.items()}
        return [
            pp.make_trapezoid(channel, amplitude=float(f"{amplitude:.6g}"), system=self.system, **seconds)
            for channel, amplitude in zip("xyz", amplitudes, strict=True)
            if abs(amplitude) > NEGLIGIBLE
        ]

    def _shaped(self, samples: FloatArray) -> list[Any]:
        events = []
        for axis, waveform in enumerate((samples * self.hardware.axis_signs).T):
            if abs(waveform).max() <= NEGLIGIBLE:
                continue
            if (key := (axis, hashlib.sha256(waveform.tobytes()).digest())) not in self.shapes:
                rounded = quantise(waveform, shape_decimals(self.timing))
                event = pp.make_arbitrary_grad("xyz"[axis], rounded, first=0.0, last=0.0, system=self.system)
                event.id, _ = self.sequence.register_grad_event(event)
                # Once it is registered, only its first and last time are read.
                event.waveform, event.tt = None, event.tt[[0, -1]]
                self.shapes[key] = event
            events.append(self.shapes[key])
        return events


def _label(label: str, value: int) -> Any:
    return pp.make_label(label, "SET", int(value))


def _system(hardware: Hardware) -> Any:
    """pypulseq's limits are per axis and for each event alone, so they stay open. Reading back checks ours."""
    return pp.Opts(
        max_grad=1e12,
        max_slew=1e18,
        B0=hardware.b0_t,
        gamma=hardware.gamma_hz_per_t,
        grad_raster_time=hardware.raster_s,
        block_duration_raster=hardware.raster_s,
        rf_raster_time=hardware.rf_raster_us / 1e6,
        adc_raster_time=hardware.dwell_raster_us / 1e6,
        rf_dead_time=hardware.rf_dead_time_us / 1e6,
        rf_ringdown_time=hardware.rf_ringdown_us / 1e6,
        adc_dead_time=hardware.adc_dead_time_us / 1e6,
    )
