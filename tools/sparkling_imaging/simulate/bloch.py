"""What the file's pulses do to the magnetisation, for a table of tissues, frequencies and heights.

Pulses follow the Bloch equation along z, with Pulseq's sign: spins turn as exp(+2πi·f·t). Spoiling is ideal.
"""

import math
from dataclasses import dataclass

import numpy as np

from sparkling_core import FloatArray
from sparkling_core.toolkit import BoolArray, ComplexArray
from sparkling_sequences import PlayedBlock
from sparkling_sequences.pulseq.events import NS, PlayedPulse

#: A pulse is followed in steps of at most this many ns, and of this many cycles of the fastest spin.
_STEP, _STEP_CYCLES = 20_000, 0.2


@dataclass(frozen=True, eq=False)
class _Effect:
    """A pulse on longitudinal magnetisation, as `(tissues, frequencies, heights)` for those that it `reaches`."""

    reaches: BoolArray
    kept: FloatArray
    #: As it would have been at the pulse's centre, had it precessed freely since. An ideal 90° pulse gives 1.
    tipped: ComplexArray


class Spins:
    """Hand it every block of a file in order.

    Args:
        t1_s: `(tissues,)`.
        hz: `(tissues, frequencies)`.
        heights_m: `(heights,)` along the file's z.
        reach_m: A selective excitation leaves alone what is farther from its slice.
    """

    def __init__(self, t1_s: FloatArray, hz: FloatArray, heights_m: FloatArray, reach_m: float) -> None:
        self._t1_s, self._hz, self._heights_m, self._reach_m = t1_s[:, None, None], hz[..., None], heights_m, reach_m
        self._mz, self._since = np.ones((*hz.shape, len(heights_m)), np.float32), 0.0
        self._effects: dict[tuple[object, ...], _Effect] = {}
        #: Of the last excitation, `(tissues, frequencies, heights)`, in the sign of our signal model.
        self.transverse = np.zeros(self._mz.shape, np.complex64)

    def see(self, block: PlayedBlock) -> None:
        if (pulse := block.pulse) is None:
            return
        now = (block.start + pulse.centre) * NS
        self._mz = 1 + (self._mz - 1) * np.exp((self._since - now) / self._t1_s).astype(np.float32)
        self._since, effect = now, self._effect(block, pulse)
        if pulse.use == "e":
            self.transverse = np.zeros_like(self.transverse)
            self.transverse[..., effect.reaches] = effect.tipped.conj() * self._mz[..., effect.reaches]
        self._mz[..., effect.reaches] *= effect.kept

    def _effect(self, block: PlayedBlock, pulse: PlayedPulse) -> _Effect:
        towards_z = (0, 0, 1) if block.rotation is None else block.rotation[2].round(5).tolist()
        selecting = tuple((share, g) for share, g in zip(towards_z, block.gradients, strict=True) if share and g)
        key = (pulse.envelope, pulse.amplitude_hz, pulse.frequency_hz, pulse.start, selecting)
        if key not in self._effects:
            self._effects[key] = self._followed(block, pulse)
        return self._effects[key]

    def _followed(self, block: PlayedBlock, pulse: PlayedPulse) -> _Effect:
        """Cayley–Klein parameters in the pulse's own frame (Pauly et al., IEEE Trans Med Imaging 10:53, 1991)."""
        envelope, selection = pulse.envelope, float(block.gradient_at(np.array([pulse.centre]))[0, 2])
        reaches = np.ones(len(self._heights_m), bool)
        if selection and pulse.use == "e":
            reaches = abs(self._heights_m - pulse.frequency_hz / selection) <= self._reach_m
        strongest = abs(block.gradient_at(pulse.start + envelope.times)[:, 2]).max()
        heights_m, hz = self._heights_m[reaches] if strongest else np.zeros(1), self._hz - pulse.frequency_hz
        fastest_hz = abs(hz + selection * heights_m).max(initial=1)
        steps = math.ceil(envelope.duration / min(_STEP, _STEP_CYCLES / fastest_hz / NS))
        edges = np.linspace(0, envelope.duration, steps + 1)
        ends = np.append(0, np.cumsum(envelope.widths))
        nutations = np.diff(np.interp(edges, ends, np.append(0, np.cumsum(envelope.signal * envelope.widths))))
        times = np.append(pulse.start + edges, pulse.centre)
        cycles_at = [
            hz * time * NS + area * heights_m
            for time, area in zip(times[-2:], block.area(times[-2:])[:, 2], strict=True)
        ]
        alpha, beta = np.ones(cycles_at[0].shape, np.complex64), np.zeros(cycles_at[0].shape, np.complex64)
        drift = np.exp(0.5j * np.pi * hz * edges[1] * NS).astype(np.complex64)
        for nutation, area in zip(
            nutations * pulse.amplitude_hz * NS, np.diff(block.area(times[:-1])[:, 2]), strict=True
        ):
            half = drift * np.exp(0.5j * np.pi * area * heights_m).astype(np.complex64)
            cos, sin = math.cos(math.pi * abs(nutation)), complex(math.pi * nutation * np.sinc(abs(nutation)))
            alpha, beta = alpha * half.conj(), beta * half
            alpha, beta = (cos * alpha - sin.conjugate() * beta) * half.conj(), (sin * alpha + cos * beta) * half
        tipped = 2 * alpha.conj() * beta * np.exp(-2j * np.pi * (cycles_at[0] - cycles_at[1]))
        return _Effect(reaches, abs(alpha) ** 2 - abs(beta) ** 2, tipped.astype(np.complex64))
