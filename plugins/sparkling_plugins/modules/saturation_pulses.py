"""Pulses that tip one resonance and spare another.

Frequencies are in units of the shift between the two, and count from the one that is tipped. Times are in periods
of that shift. A pulse is a row of equally long steps of constant amplitude.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy

from sparkling_core import FloatArray

#: Over its band, Mz of the tipped resonance stays this close to the cosine of the flip angle.
RIPPLE = 0.04
#: The share of Mz that the other may lose. A short TR multiplies it by 40 or more, so long pulses keep a tenth of it.
LOSS = 1e-3
STEPS_PER_PERIOD = 12
#: A shorter low-pass has no band left. Only a binomial pulse, with its narrow null, is shorter.
SHORTEST_LOW_PASS, BINOMIAL = 1.75, 1.25
_FREQUENCIES = 8192


class Design(NamedTuple):
    """The nutation of each step in radians, and how far from its place either resonance may lie."""

    nutations: FloatArray
    half_band: float


@lru_cache(256)
def design(periods: float, flip_deg: float) -> Design:
    """Return the pulse with the widest bands for a length of `BINOMIAL`, or of `SHORTEST_LOW_PASS` or more."""
    return _binomial(math.radians(flip_deg)) if periods == BINOMIAL else _low_pass(periods, math.radians(flip_deg))


def _binomial(flip: float) -> Design:
    """1-2-1, half a period apart. At f from the spared resonance it tips by flip · sin²(πf / 2)."""
    return Design(flip * np.array([1, 0, 2, 0, 1]) / 4, 2 / math.pi * math.asin(math.sqrt(math.acos(1 - LOSS) / flip)))


def _low_pass(periods: float, flip: float) -> Design:
    """A Shinnar–Le Roux pulse (Pauly et al., IEEE Trans Med Imaging 10:53, 1991).

    Mz = 1 − 2|β|², so |β|² is designed as an equiripple filter. Its minimum-phase factor gives the sharpest edge
    for the length, and tips late, which leaves the least time to recover.
    """
    from scipy.signal import remez  # It takes most of a second to import.

    count, tipped = round(periods * STEPS_PER_PERIOD), math.sin(flip / 2) ** 2
    rate, floor = count / periods, LOSS * np.clip((2 / periods) ** 4, 0.1, 1) / 4
    frequencies = abs(scipy.fft.fftfreq(_FREQUENCIES, 1 / rate))

    def power(half_band: float) -> FloatArray:
        bands, weights = [0, half_band, 1 - half_band, rate / 2], [1 / (RIPPLE / 2), 1 / floor]
        taps = remez(2 * count - 1, bands, [tipped, 0], weight=weights, fs=rate, grid_density=32)
        return np.asarray(scipy.fft.fft(np.roll(np.pad(taps, (0, _FREQUENCIES - len(taps))), 1 - count)).real)

    # The edge is between 1 and 2.2 over the length wide, whatever the ripples.
    narrow, wide = max(0.5 - 1.1 / periods, 0.01), 0.5 - 0.5 / periods
    for _ in range(8):
        middle = (narrow + wide) / 2
        fits = abs(power(middle)[frequencies >= 1 - middle]).max() <= floor
        narrow, wide = (middle, wide) if fits else (narrow, middle)
    lifted = (found := power(narrow)) - 1.05 * found.min()
    beta = _minimum_phase(lifted, count)
    alpha = _minimum_phase(1 - abs(scipy.fft.fft(beta, _FREQUENCIES)) ** 2, count)
    nutations = np.empty(count)
    for step in reversed(range(count)):
        nutations[step] = 2 * (half := math.atan2(beta[0], alpha[0]))
        cos, sin = math.cos(half), math.sin(half)
        alpha, beta = (cos * alpha + sin * beta)[:-1], (cos * beta - sin * alpha)[1:]
    return Design(nutations, narrow)


def _minimum_phase(power: FloatArray, count: int) -> FloatArray:
    """Return the taps whose spectrum has that power, by folding the cepstrum onto positive times."""
    cepstrum = scipy.fft.ifft(np.log(power) / 2)
    cepstrum[1 : len(power) // 2] *= 2
    cepstrum[len(power) // 2 + 1 :] = 0
    return np.asarray(scipy.fft.ifft(np.exp(scipy.fft.fft(cepstrum)))[:count].real)
