"""Where in a sequence the signal peaks: against a spin echo, and against the receiver's calibration."""

import numpy as np

from sparkling_core import Finding, Place
from sparkling_core.toolkit import magnitude
from sparkling_sequences.checks.interface import Check, Inspection, Scanner
from sparkling_sequences.checks.worst import place
from sparkling_sequences.pulseq.events import PlayedBlock
from sparkling_sequences.pulseq.file import PulseqFile
from sparkling_sequences.pulseq.kspace import KSpace

#: Samples within this of the nearest one to k = 0 are at the centre. It is half a pixel of a head's FOV.
_CENTRAL_PER_M = 2.0
#: A spin echo may form this far from there. A brain's T2' then costs about 1 % of the signal.
_SPIN_ECHO_MS = 1.0


class EchoCheck(Check):
    """A spin echo forms at k = 0. Where the interpreter plays segments, the first ADC has the strongest signal."""

    name = "echoes"
    rank = 4

    def inspect(self, file: PulseqFile, scanner: Scanner) -> Inspection:
        return _EchoInspection(sets_gain=scanner.hardware.segment_gap_us is not None)


class _EchoInspection(Inspection):
    def __init__(self, *, sets_gain: bool) -> None:
        self._k_space, self._refocused, self._adcs = KSpace(np.zeros(3)), False, 0
        #: The blocks since the last excitation. k is followed through them only if that turns out to be needed.
        self._waiting = list[PlayedBlock]()
        #: For each refocused readout: its least |k|, its central samples' least ms from the spin echo, and its place.
        self._spin_echoes = list[tuple[float, float, Place]]()
        #: The number of the first ADC at the centre, or 0 until that is found; None if it does not matter.
        self._first_central = 0 if sets_gain else None

    def see(self, block: PlayedBlock) -> None:
        if block.pulse is not None and block.pulse.use == "e":
            self._waiting, self._refocused = [], False
        self._refocused |= block.pulse is not None and block.pulse.use == "r"
        self._waiting.append(block)
        if block.adc is None or not (self._refocused or self._first_central == 0):
            return
        *_, k = map(self._k_space.follow, self._waiting)
        self._waiting, self._adcs = [], self._adcs + 1
        if k is None or self._k_space.excitation is None or block.labels.get("NOISE"):
            return
        least = float((radius := magnitude(k)).min())
        step = magnitude(np.diff(k, axis=0)).max(initial=0)
        if self._first_central == 0 and least <= _CENTRAL_PER_M + step / 2:
            self._first_central = self._adcs
        if self._refocused:
            times = block.start + block.adc.times[radius <= least + _CENTRAL_PER_M]
            self._spin_echoes.append((least, float(abs(times - self._k_space.in_phase_at).min()) / 1e6, place(block)))

    def findings(self) -> list[Finding]:
        found = []
        if self._spin_echoes:
            reach = min(least for least, *_ in self._spin_echoes) + _CENTRAL_PER_M
            _, ms, where = min((echo for echo in self._spin_echoes if echo[0] <= reach), key=lambda echo: echo[1])
            note = "it does not form at k = 0, so the image has T2* contrast" * (ms > _SPIN_ECHO_MS)
            found.append(Finding("spin echo", "warning" if note else "passed", ms, _SPIN_ECHO_MS, "ms", where, note))
        else:
            found.append(Finding("spin echo", "passed", note="no readout has one"))
        if (first := self._first_central or 0) > 1:
            note = f"it is set from the first ADCs, and k = 0 is first read by number {first}: set pislquant to that"
            found.append(Finding("receive gain", "warning", note=note))
        return found
