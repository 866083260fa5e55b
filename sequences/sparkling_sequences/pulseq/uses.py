"""What a pulse is for, where the file does not say: before version 1.5 it never does."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sparkling_core import InputError
from sparkling_core.errors import suggest
from sparkling_sequences.pulseq.events import PlayedBlock, PlayedPulse

USES = {"e": "excitation", "r": "refocusing", "i": "inversion", "s": "saturation", "p": "preparation", "o": "other"}
#: No train of spin echoes is slower.
ECHO_SPACING_NS = 2e8


class PulseUses:
    """Hand it the pulses and ADCs in order. `stated` gives uses by flip angle, to a whole degree."""

    def __init__(self, stated: Mapping[float, str]) -> None:
        for use in stated.values():
            if use not in USES.values():
                raise InputError(f"{use!r} is not a use of a pulse. {suggest(use, USES.values())}")
        self._stated = {round(flip_deg): use[0] for flip_deg, use in stated.items()}
        #: The flip angles that were met, and those whose use had to be guessed, each with its guesses.
        self.flips_deg, self.guessed = set[int](), dict[int, set[str]]()
        #: The last excitation's flip angle; when it was last refocused, in ns; and whether an ADC has come since.
        self._excitation_deg: int | None = None
        self._refocused_at, self._read = -math.inf, False

    def see_adc(self) -> None:
        self._read = True

    def of(self, block: PlayedBlock, pulse: PlayedPulse, *, off_resonance: bool) -> PlayedPulse:
        """`off_resonance` says that it has an offset, and that one with another comes before any ADC."""
        self.flips_deg.add(flip_deg := round(pulse.flip_deg))
        time, use = block.start + pulse.centre, self._stated.get(flip_deg, pulse.use)
        if use not in USES:
            centre = np.array([pulse.centre])
            if off_resonance and not any(g is not None and g.at(centre)[0] for g in block.gradients):
                use = "s"
            else:
                use = "r" if pulse.flip_deg >= 90.01 or self._continues_train(flip_deg, time) else "e"
            self.guessed.setdefault(flip_deg, set()).add(USES[use])
        if use == "e":
            self._excitation_deg, self._refocused_at = flip_deg, -math.inf
        elif use == "r" and self._excitation_deg is not None:
            self._refocused_at, self._read = time, False
        return pulse if use == pulse.use else replace(pulse, use=use)

    def _continues_train(self, flip_deg: int, time: float) -> bool:
        """Soon after a spin echo has been read, a pulse with another angle than the excitation's refocuses it again."""
        return self._read and flip_deg != self._excitation_deg and time - self._refocused_at < ECHO_SPACING_NS
