"""What a pulse is for, where the file does not say: before version 1.5 it never does."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sparkling_core import InputError
from sparkling_core.errors import suggest
from sparkling_sequences.pulseq.events import PlayedBlock, PlayedPulse

USES = {"e": "excitation", "r": "refocusing", "i": "inversion", "s": "saturation", "p": "preparation", "o": "other"}


class PulseUses:
    """Hand it the pulses in order. `stated` gives the use of the pulses with a flip angle, in whole degrees."""

    def __init__(self, stated: Mapping[float, str]) -> None:
        for use in stated.values():
            if use not in USES.values():
                raise InputError(f"{use!r} is not a use of a pulse. {suggest(use, USES.values())}")
        self._stated = {round(flip_deg): use[0] for flip_deg, use in stated.items()}
        #: The flip angles that were met, and those whose use had to be guessed, each with its guesses.
        self.flips_deg, self.guessed = set[int](), dict[int, set[str]]()
        #: The excitation's flip angle, and the times in ns of it and of the refocusing pulses since.
        self._excitation_deg, self._train = 0, list[float]()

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
            self._excitation_deg, self._train = flip_deg, [time]
        elif use == "r" and self._train:
            self._train = [*self._train[:2], time]
        return pulse if use == pulse.use else replace(pulse, use=use)

    def _continues_train(self, flip_deg: int, time: float) -> bool:
        """In a train of spin echoes, pulses follow each other at twice the first interval, whatever their angle."""
        if len(self._train) < 2 or flip_deg == self._excitation_deg:
            return False
        spacing = 2 * (self._train[1] - self._train[0])
        return abs(time - self._train[-1] - spacing) < 0.02 * spacing
