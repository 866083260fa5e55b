"""The RMS of B1, which sets the RF power for a given coil and load."""

import math
from array import array

import numpy as np

from sparkling_core import Finding, Hardware, Place
from sparkling_sequences.pulseq.events import NS, PlayedBlock, PlayedPulse

WINDOW_S = 10.0


class RfEnergy:
    """Finds the window with the most ∫|B1|² dt. Where its edge cuts a pulse, that pulse's power counts as even."""

    def __init__(self, hardware: Hardware, duration_s: float) -> None:
        self._hardware, self._duration_s = hardware, duration_s
        #: The start and end of each pulse in s, and the integral up to then in Hz²·s.
        self._times, self._totals = array("d", [0.0]), array("d", [0.0])

    def see(self, block: PlayedBlock, pulse: PlayedPulse) -> None:
        start, total = max((block.start + pulse.start) * NS, self._times[-1]), self._totals[-1]
        self._times.extend((start, start + pulse.envelope.duration * NS))
        self._totals.extend((total, total + pulse.amplitude_hz**2 * pulse.envelope.energy_s))

    def finding(self) -> Finding:
        times, window = np.array(self._times), min(WINDOW_S, self._duration_s)
        # The integral is straight between these times, so the best window starts or ends at one.
        starts = np.concatenate([times, times - window]).clip(0, self._duration_s - window)
        energies = np.interp(starts + window, times, self._totals) - np.interp(starts, times, self._totals)
        rms_ut = math.sqrt(energies.max() / (window or 1)) / self._hardware.gamma_mhz_per_t
        note = f"over {WINDOW_S:g} s from there" if window == WINDOW_S else "over the whole file"
        note += "; the profile has no limit" * (self._hardware.b1_rms_ut is None)
        where = Place(time_ms=round(1e3 * float(starts[energies.argmax()]), 6)) if window == WINDOW_S else Place()
        return Finding.measured("B1 RMS", rms_ut, self._hardware.b1_rms_ut, "µT", where, note)
