"""The reference scan's readout: k swings along x as a sine, and crosses zero once in each half period.

A sine needs little slew, so it hardly stimulates, and its spectrum is one line, which can be kept out of the bands.
"""

import math
from typing import Any

import numpy as np

from sparkling_core import FloatArray
from sparkling_sequences import Setup

#: A period's frequency keeps this far from a forbidden band.
CLEARANCE_HZ = 60
#: In the leads, energy in the bands counts this much more than that of an equally strong slew.
BAND_WEIGHT = 1e4


def period_steps(setup: Setup, in_phase_s: float, kmax_per_m: float) -> int:
    """Return the shortest multiple of `in_phase_s` at which the swing keeps to half the limits, and off the bands."""
    shaper = setup.shaper
    for multiple in range(1, 10_000):
        steps = 2 * round(multiple * in_phase_s / setup.raster_s / 2)
        hz = 1 / (max(steps, 1) * setup.raster_s)
        gradient = math.tau * hz * kmax_per_m
        in_band = any(abs(hz - band.centre_hz) < band.width_hz / 2 + CLEARANCE_HZ for band in shaper.bands)
        if (
            steps >= 16
            and gradient <= shaper.gradient / 2
            and math.tau * hz * gradient <= shaper.slew / 2
            and not in_band
        ):
            break
    return steps


def swings(setup: Setup, kmax_per_m: float, period: int, halves: int) -> tuple[FloatArray, int]:
    """Return k at the raster's edges, from rest at 0 to rest at 0, and the step at which it starts from −kmax."""
    middle = -kmax_per_m * np.cos(math.tau * np.arange(halves * period // 2 + 1) / period)
    shaper, raster_s = setup.shaper, setup.raster_s
    rest = 2 + setup.steps(setup.hardware.adc_dead_time_us / 1e3)
    shortest = period // 2
    wanted = shortest + (setup.steps(1.5e3 / min(band.centre_hz for band in shaper.bands)) if shaper.bands else 0)
    # Longer leads need less slew. Without bands the first try fits, being half a swing of half the size.
    for lead in range(wanted, 100 * wanted, shortest // 2):
        k = _with_leads(middle, lead, rest, setup)
        gradient, slew = (abs(np.diff(k, order)).max() / raster_s**order for order in (1, 2))
        if gradient <= 0.9 * shaper.gradient and slew <= 0.9 * shaper.slew:
            break
    return k, rest + lead


def _with_leads(middle: FloatArray, lead: int, rest: int, setup: Setup) -> FloatArray:
    """Join it to rest on both sides with the least squared slew, and with bands so that its spectrum cancels there."""
    from scipy import sparse

    k = np.pad(middle, lead + rest)
    free = np.r_[rest + 1 : rest + lead, len(k) - rest - lead : len(k) - rest - 1]
    slews: Any = sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(len(k) - 2, len(k))).tocsc()
    normal, rhs = (slews[:, free].T @ slews[:, free]).toarray(), slews[:, free].T @ (slews @ k)
    for band in setup.shaper.bands:
        rows = setup.spectrum_rows(np.linspace(*band.edges_hz, 16), len(k) - 2) @ slews
        weight = BAND_WEIGHT * 2 * band.width_hz * setup.raster_s / 16
        normal, rhs = normal + weight * rows[:, free].T @ rows[:, free], rhs + weight * rows[:, free].T @ (rows @ k)
    k[free] = -np.linalg.solve(normal, rhs)
    return k
