"""A rephaser whose spectrum cancels that of the slice selection in the forbidden bands."""

import numpy as np

from sparkling_core import FloatArray
from sparkling_sequences.blocks.events import ZERO_SAMPLES, Block, Waveform, Z
from sparkling_sequences.blocks.module import Module
from sparkling_sequences.blocks.setup import Setup
from sparkling_sequences.gre.timing import Timing

#: In periods of the lowest band: the least room that is of use, and the most that is used. A later end would make the
#: slice more sensitive to flow.
SHORTEST, LONGEST = 2.0, 5.0
#: The bands are widened by this, since a coil does not remember the selection for ever.
MARGIN_HZ = 10
#: It may be this much stronger than the selection.
STRONGEST = 1.5


def cancelling_rephaser(timing: Timing, otherwise: Timing) -> Module | None:
    """Return a module in place of a timing's rephaser and wait; None if the other timing has less in the bands."""
    setup, shaper, raster_s = timing.setup, timing.setup.early_shaper, timing.setup.raster_s
    period = 1 / min(band.centre_hz for band in shaper.bands) / raster_s
    room = timing.rephaser.steps + timing.te_wait_steps
    steps = min(room - 2 * ZERO_SAMPLES, round(LONGEST * period))
    if not timing.rephaser.steps or steps < SHORTEST * period:
        return None
    selection = timing.excitation.block.gradient_samples(raster_s)[:, 2]
    highest_hz = max(band.edges_hz[1] for band in shaper.bands)
    harmonics = np.arange(1, min(int(3 * highest_hz * steps * raster_s) + 2, steps // 2))
    sines = np.pad(np.sin(np.pi * np.outer((np.arange(steps) + 0.5) / steps, harmonics)), ((ZERO_SAMPLES,) * 2, (0, 0)))
    rows = _in_bands(len(selection) + len(sines), setup)
    given, free = rows[:, : len(selection)] @ selection, rows[:, len(selection) :] @ sines
    areas = sines.sum(0) * raster_s
    strongest = min(shaper.gradient, STRONGEST * abs(selection).max())
    # The least energy in the bands, with more and more weight on the slew until it is within the limits.
    for smoothing in np.geomspace(1e-5, 1, 11):
        normal = free.T @ free + smoothing * steps * np.diag((harmonics / harmonics[-1]) ** 2)
        system = np.block([[normal, areas[:, None]], [areas, 0]])
        samples = sines @ np.linalg.solve(system, [*-free.T @ given, -timing.excitation.area_per_m])[:-1]
        if abs(samples).max() <= strongest and abs(np.diff(samples)).max() <= 0.5 * shaper.slew * raster_s:
            break
    else:
        return None
    lobe, excitation = otherwise.rephaser, otherwise.excitation
    rephaser = -lobe.samples() * excitation.area_per_m / max(lobe.width, 1) / raster_s
    plain = np.append(excitation.block.gradient_samples(raster_s)[:, 2], rephaser)
    negligible = shaper.quiet * abs(selection.sum()) * np.linalg.norm(rows[:, 0])
    in_bands = np.linalg.norm(rows @ np.append(selection, samples))
    if in_bands > max(negligible, np.linalg.norm(_in_bands(len(plain), setup) @ plain)):
        return None
    return Module("rephaser", [Block(room, gradient=Waveform(samples[:, None] * Z))])


def _in_bands(steps: int, setup: Setup) -> FloatArray:
    """Return rows whose squared products with a waveform sum to its energy in the bands."""
    rows = []
    for band in setup.shaper.bands:
        hz = band.centre_hz + np.linspace(-1, 1, 25) * (band.width_hz / 2 + MARGIN_HZ)
        rows.append(np.sqrt(2 * (hz[1] - hz[0]) * setup.raster_s) * setup.spectrum_rows(hz, steps))
    return np.concatenate(rows)
