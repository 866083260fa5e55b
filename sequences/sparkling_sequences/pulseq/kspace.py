"""Following k through a Pulseq file."""

from dataclasses import dataclass

import numpy as np

from sparkling_core import FloatArray
from sparkling_sequences.pulseq.events import PlayedBlock, PlayedPulse


@dataclass
class KSpace:
    """Hand it every block in order. An excitation resets k at its centre, and a refocusing pulse negates it."""

    #: At the end of the last block, `(3,)` in 1/m.
    k: FloatArray
    #: The last excitation, and the time of its centre in the file, in ns.
    excitation: PlayedPulse | None = None
    excited_at: float = 0.0
    #: Where along the file's z that pulse is on resonance; 0 if it has no gradient there.
    position_m: float = 0.0
    selective: bool = False
    #: When an off-resonance has, or will have, added no phase: at the excitation, or at the next spin echo.
    in_phase_at: float = 0.0

    def follow(self, block: PlayedBlock) -> FloatArray | None:
        """Return k `(samples, 3)` at the block's ADC samples, if it has any."""
        start, pulse = self.k, block.pulse
        if pulse is not None and pulse.use in "er":
            at_centre = block.area(np.array([pulse.centre]))[0]
            start = -at_centre if pulse.use == "e" else -(start + at_centre) - at_centre
            now = block.start + pulse.centre
            self.in_phase_at = now if pulse.use == "e" else 2 * now - self.in_phase_at
            if pulse.use == "e":
                self.excitation, self.excited_at = pulse, now
                selection = float(block.gradient_at(np.array([pulse.centre]))[0, 2])
                self.position_m = pulse.frequency_hz / selection if selection else 0.0
                self.selective = bool(selection)
        self.k = start + block.area(np.array([float(block.duration)]))[0]
        return None if block.adc is None else start + block.area(block.adc.times)
