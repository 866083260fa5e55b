"""What a pulse is for, where the file does not say: before version 1.5 it never does."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np

from sparkling_core import InputError
from sparkling_core.toolkit import suggest
from sparkling_sequences.pulseq.events import NS, Envelope, PlayedBlock, PlayedPulse

USES = {"e": "excitation", "r": "refocusing", "i": "inversion", "s": "saturation", "p": "preparation", "o": "other"}
#: No train of spin echoes is slower.
ECHO_SPACING_NS = 2e8
#: An adiabatic pulse leaves less Mz than this at each of these multiples of its B1, which no plain pulse does.
_INVERTED, _B1_SCALES = -0.6, (1.0, 1.5, 2.0)
#: It is followed in this many steps.
_STEPS = 512


class PulseUses:
    """Hand it the pulses and ADCs in order. `known` gives uses by flip angle, to a whole degree."""

    def __init__(self, known: Mapping[float, str]) -> None:
        for use in known.values():
            if use not in USES.values():
                raise InputError(f"{use!r} is not a use of a pulse.", remedy=suggest(use, USES.values()))
        self._known = {round(flip_deg): use[0] for flip_deg, use in known.items()}
        #: The flip angles that were met, and those whose use had to be guessed, each with its guesses.
        self.flips_deg, self.guessed = set[int](), dict[int, set[str]]()
        #: The last excitation's flip angle; when it was last refocused, in ns; and whether an ADC has come since.
        self._excitation_deg: int | None = None
        self._refocused_at, self._read = -math.inf, False
        #: When the excitation was, if no ADC has come since.
        self._unread_since = -math.inf

    def see_adc(self) -> None:
        self._read, self._unread_since = True, -math.inf

    def of(self, block: PlayedBlock, pulse: PlayedPulse, *, off_resonance: bool) -> PlayedPulse:
        """`off_resonance` says that it has an offset, and that one with another comes before any ADC."""
        self.flips_deg.add(flip_deg := round(pulse.flip_deg))
        time, use = block.start + pulse.centre, self._known.get(flip_deg, pulse.use)
        if use not in USES:
            centre = np.array([pulse.centre])
            selective = any(g is not None and g.at(centre)[0] for g in block.gradients)
            if off_resonance and not selective:
                use = "s"
            elif _is_adiabatic(pulse.envelope, pulse.amplitude_hz):
                # Selective ones between an excitation and its ADC are the pairs of LASER.
                use = "r" if selective and time - self._unread_since < ECHO_SPACING_NS else "i"
            else:
                use = "r" if pulse.flip_deg >= 90.01 or self._continues_train(flip_deg, time) else "e"
            self.guessed.setdefault(flip_deg, set()).add(USES[use])
        if use == "e":
            self._excitation_deg, self._refocused_at, self._unread_since = flip_deg, -math.inf, time
        elif use == "r" and self._excitation_deg is not None:
            self._refocused_at, self._read = time, False
        return pulse if use == pulse.use else replace(pulse, use=use)

    def _continues_train(self, flip_deg: int, time: float) -> bool:
        """Soon after a spin echo has been read, a pulse with another angle than the excitation's refocuses it again."""
        return self._read and flip_deg != self._excitation_deg and time - self._refocused_at < ECHO_SPACING_NS


@lru_cache(64)
def _is_adiabatic(envelope: Envelope, amplitude_hz: float) -> bool:
    """Whether a pulse's phase is modulated so that it inverts whatever B1 is. Its area says nothing of that."""
    radians = envelope.signal * envelope.widths * (math.tau * amplitude_hz * NS)
    if abs(radians).sum() < math.pi or abs((radians**2).sum()) > 0.99 * (abs(radians) ** 2).sum():
        return False
    steps = np.add.reduceat(radians, np.arange(0, len(radians), -(-len(radians) // _STEPS)))
    alpha, beta = np.ones(len(_B1_SCALES), complex), np.zeros(len(_B1_SCALES), complex)
    for half in np.outer(steps, _B1_SCALES) / 2:  # Cayley–Klein parameters, on resonance.
        cos, sin = np.cos(abs(half)), half * np.sinc(abs(half) / math.pi)
        alpha, beta = cos * alpha - sin.conj() * beta, sin * alpha + cos * beta
    return bool((abs(alpha) ** 2 - abs(beta) ** 2 < _INVERTED).all())
