"""The read-back of a file's pulses, and of the moments that follow each excitation."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sparkling_core import Finding, FloatArray
from sparkling_sequences.blocks.events import Pulse
from sparkling_sequences.checks.interface import Inspection
from sparkling_sequences.checks.worst import Faults, Worst, place
from sparkling_sequences.export.scan import Scan
from sparkling_sequences.mrd.header import ScanHeader
from sparkling_sequences.pulseq.events import NS, Envelope, Gradient, PlayedBlock, PlayedPulse
from sparkling_sequences.pulseq.kspace import KSpace

#: What six digits in the file allow for, with a wide margin, and far below anything an image would show.
K_PIXELS, TIME_US, PHASE_DEG, FLIP_PERCENT, POSITION_PERCENT, FREQUENCY_SHARE = 0.03, 0.01, 0.01, 0.01, 0.5, 1e-5
#: In s/m: 0.36° of phase at 1 m/s. The rounding in a file stays far below it.
FIRST_MOMENT = 1e-3


class _ExpectedPulse(NamedTuple):
    """The pulse that should come next."""

    #: None for the sequence's own excitation, which is held to the ISMRMRD header instead.
    pulse: Pulse | None
    #: All the time so far that modules have taken between TRs.
    paused_steps: float
    #: Whether it is the inversion that starts a train.
    starts_train: bool


class ExcitationInspection(Inspection):
    """Follows k through the file whose first TR is `first_tr`, and pairs its pulses with the timeline's."""

    def __init__(self, scan: Scan, first_tr: int, header: ScanHeader) -> None:
        self.timeline, self.header, self._expected = scan.timeline, header, _expected_pulses(scan, first_tr)
        self._period_ms, self._ti = header.inversion_period_ms or math.nan, Worst()
        #: The time of the last inversion that started a train, and the excitations since.
        self._inverted_at: float | None = None
        self._in_train = 0
        self._signs = np.array(scan.protocol.hardware.axis_signs)
        #: What turns k `(3,)` into pixels. Across a slice, a pixel is one cycle of phase.
        self.pixels_m = np.array([*scan.protocol.geometry.fov_m, scan.timeline.setup.slices.thickness_m][:3])
        self._raster_ns = scan.protocol.hardware.gradient_raster_us * 1000
        self._tr, self._flip, self._moment, self._first_moment = (Worst() for _ in range(4))
        self._pulses, self._k_integral = Faults("pulses"), np.zeros(3)
        self._last_excited: dict[float, float] = {}
        #: Whether the kernel of one of the sequence's own excitations is under way.
        self._in_kernel = False
        self._last: PlayedBlock | None = None
        self.k_space = KSpace(np.zeros(3))
        #: At the samples of the latest block's ADC, in the protocol's axes.
        self.k_per_m: FloatArray | None = None
        #: The TR that was found, and whether the file waits for a trigger.
        self.tr_ms: float | None = None
        self.waits = False

    def see(self, block: PlayedBlock) -> None:
        spoiled_ns = (self.timeline.slot_steps - self.timeline.centre_steps) * self._raster_ns
        # Where modules are added, their gradients may come before the next pulse does.
        ended = bool(self.timeline.protocol.modules) and block.start >= self.k_space.excited_at + spoiled_ns
        if ended or (block.pulse is not None and block.pulse.use != "r"):
            self._end_kernel(block)
        if block.pulse is not None:
            self._see_pulse(block, block.pulse)
        k, self._last = self.k_space.follow(block), block
        self.k_per_m = None if k is None else k * self._signs
        self.waits |= any(trigger.waits for trigger in block.triggers)
        if self._in_kernel and self.timeline.protocol.limits.flow_compensation:
            self._see_first_moment(block)

    def findings(self) -> list[Finding]:
        if self._last is not None:
            self._end_kernel(self._last)
        spoiled = self.timeline.kernel.net_moment_per_m is not None
        compensated = self.timeline.protocol.limits.flow_compensation
        return [
            self._tr.against("TR error", TIME_US, "µs"),
            self._flip.against("flip angle error", FLIP_PERCENT, "%"),
            self._pulses.finding(),
            *([self._ti.against("TI and period error", TIME_US, "µs")] if self.header.ti_ms else []),
            *([self._moment.against("net moment error", 3 * K_PIXELS, "pixel")] if spoiled else []),
            *([self._first_moment.against("first moment", FIRST_MOMENT, "s/m")] if compensated else []),
        ]

    def _see_pulse(self, block: PlayedBlock, pulse: PlayedPulse) -> None:
        if (expected := next(self._expected, None)) is None:
            self._pulses.add(place(block), "the file has more pulses than its timeline")
            return
        flip_deg = self.header.flip_angle_deg[0] if expected.pulse is None else expected.pulse.flip_deg
        self._flip.see(100 * abs(_flip_deg(block, pulse) / flip_deg - 1), lambda: place(block))
        if self.header.ti_ms:
            self._see_train(block, block.start + pulse.centre, expected)
        if (planned := expected.pulse) is not None:
            if not math.isclose(pulse.frequency_hz, planned.frequency_hz, rel_tol=FREQUENCY_SHARE):
                note = f"a {planned.use} pulse is at {pulse.frequency_hz:g} Hz, not {planned.frequency_hz:g}"
                self._pulses.add(place(block), note)
            return
        if pulse.use != "e":
            self._pulses.add(place(block), "an excitation reads as another kind of pulse")
        self._in_kernel, time = True, block.start + pulse.centre - expected.paused_steps * self._raster_ns
        if (before := self._last_excited.get(pulse.frequency_hz)) is not None:
            self.tr_ms = (time - before) / 1e6
            self._tr.see(1e3 * abs(self.tr_ms - self.header.tr_ms[0]), lambda: place(block))
        self._last_excited[pulse.frequency_hz] = time

    @property
    def since_inversion_ms(self) -> float:
        """Of the last excitation; 0 without an inversion."""
        return 0.0 if self._inverted_at is None else (self.k_space.excited_at - self._inverted_at) / 1e6

    def _see_train(self, block: PlayedBlock, now: float, expected: _ExpectedPulse) -> None:
        timeline = self.timeline
        since_ms = math.nan if self._inverted_at is None else (now - self._inverted_at) / 1e6
        if expected.starts_train:
            if self._inverted_at is not None and not timeline.every("repetition"):
                self._ti.see(1e3 * abs(since_ms - self._period_ms), lambda: place(block))
            self._inverted_at, self._in_train = now, 0
        elif expected.pulse is None:
            if self._in_train == timeline.train_trs * len(timeline.setup.slices) // 2:
                self._ti.see(1e3 * abs(since_ms - self.header.ti_ms[0]), lambda: place(block))
            self._in_train += 1

    def _end_kernel(self, block: PlayedBlock) -> None:
        if self._in_kernel and (planned := self.timeline.kernel.net_moment_per_m) is not None:
            error = (self.k_space.k * self._signs - planned) * self.pixels_m
            self._moment.see(float(abs(error).max()), lambda: place(block))
        self._in_kernel = False

    def _see_first_moment(self, block: PlayedBlock) -> None:
        """About the first echo, that moment is minus the integral of k from the pulse's centre on."""
        raster, start = self._raster_ns, self.k_space.excited_at - block.start
        echo = start + self.header.te_ms[0] * 1e6
        if echo <= 0:
            return
        if start > 0:
            self._k_integral = np.zeros(3)
        times = np.arange(max(start, 0) + raster / 2, min(echo, block.duration), raster)
        areas = block.area(np.append(times, block.duration))
        self._k_integral += (self.k_space.k + areas[:-1] - areas[-1]).sum(0) * raster * NS
        if echo <= block.duration:
            self._first_moment.see(float(np.linalg.norm(self._k_integral)), lambda: place(block, echo))


def _expected_pulses(scan: Scan, first_tr: int) -> Iterator[_ExpectedPulse]:
    timeline, paused_steps, last = scan.timeline, 0.0, len(scan.shots_by_tr)
    pulsed = {module for module in timeline.modules if any(block.pulse for block in module.outline)}
    for scheduled in scan.schedule(range(min(first_tr, last - 1), last)):
        excited = None
        for module, loop in scheduled:
            if module.every not in ("tr", "excitation"):
                paused_steps += timeline.span_steps([module])
            for block in module.blocks(loop) if module in pulsed else ():
                if block.pulse is None:
                    continue
                own = module is timeline.excitation and block.pulse.use == "excitation" and loop is not excited
                excited = loop if own else excited
                starts_train = (module.every, block.pulse.use) == ("train", "inversion")
                yield _ExpectedPulse(None if own else block.pulse, paused_steps, starts_train)


def _flip_deg(block: PlayedBlock, pulse: PlayedPulse) -> float:
    """Return the small-tip angle in the middle of the slice. Under a changing gradient, the phase has to follow it."""
    if (gradient := block.gradients[2]) is None or not gradient.stepped:
        return pulse.flip_deg
    return 360 * pulse.amplitude_hz * _area_s(pulse.envelope, pulse.start, pulse.centre, pulse.frequency_hz, gradient)


@lru_cache(256)
def _area_s(envelope: Envelope, start: int, centre: float, frequency_hz: float, gradient: Gradient) -> float:
    times, selection = start + envelope.times, float(gradient.at(np.array([centre]))[0])
    cycles = frequency_hz * (times * NS - (gradient.area(times) / selection if selection else 0))
    return float(abs((envelope.signal * np.exp(2j * np.pi * cycles)) @ envelope.widths)) * NS
