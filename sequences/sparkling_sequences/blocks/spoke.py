"""Whether a readout is long enough for a PNS limit and the forbidden bands: tried on one straight spoke.

Under either, shots start and end without a gradient. Their ramps are then part of them, and are held to those limits
exactly, where the sequence would have to allow for the worst.
"""

import math
from collections.abc import Sequence

import numpy as np

from sparkling_core import FloatArray, Job
from sparkling_core.errors import ShortReadoutError
from sparkling_core.toolkit import PnsModel
from sparkling_core.values.hardware import Band
from sparkling_sequences.blocks.lobes import spectrum_rows
from sparkling_sequences.stimulation.interface import stimulation_models

#: From this length on, bands are widened by `GUARD_CYCLES` per readout on each side, the half width of a Hann window's
#: main lobe. They are then empty whether the spectrum is taken with such a window or without. A shorter readout would
#: have no frequencies left.
WIDENED_FROM_S, GUARD_CYCLES = 0.015, 2
#: Patterns whose share of a band, relative to the strongest, is below this need no constraint.
NEGLIGIBLE = 1e-2
#: A spoke may use these shares of the limits on speed, and on slew and stimulation. The rest is for leaving its line.
SPEED_SHARE, SLEW_SHARE = 0.98, 0.7
#: It is a sum of this many sines.
HARMONICS = 160
#: From the middle of a prephaser that avoids the bands to the shot.
PREPHASER_LEVER_S = 1e-3


def band_patterns(bands: Sequence[Band], steps: int, raster_s: float) -> FloatArray:
    """Return weights on a shot's steps that all sum to zero if its gradient has nothing in the bands."""
    cycle_hz = 1 / (steps * raster_s)
    guard_hz = GUARD_CYCLES * cycle_hz * (steps * raster_s >= WIDENED_FROM_S)
    edges = [np.add(band.edges_hz, [-guard_hz, guard_hz]).clip(0) for band in bands]
    frequencies = np.concatenate([np.linspace(low, high, int(3 * (high - low) / cycle_hz) + 4) for low, high in edges])
    # As radians per step. In Hz the rows would differ in their last bit, and every design with them.
    rows = spectrum_rows(math.tau * raster_s * frequencies, steps, 1 / math.tau)
    _, strengths, patterns = np.linalg.svd(rows, full_matrices=False)
    return np.asarray(patterns[strengths > NEGLIGIBLE * strengths[0]])


def designed_from_rest(job: Job) -> bool:
    """Whether a design's shots start and end without a gradient. Refuses a readout that is too short for the bands."""
    protocol, limits = job.protocol, job.protocol.limits
    if not (limits.pns_percent or limits.avoid_resonances):
        return False
    models = list(stimulation_models(protocol.hardware, job.registry).values()) if limits.pns_percent else []
    if _fits(job, models):
        return True
    if not limits.avoid_resonances:  # A constant gradient stimulates nothing.
        return False
    within = f", and within limits.pns_percent = {limits.pns_percent:g}" if limits.pns_percent else ""
    raise ShortReadoutError(
        f"readout.duration_ms = {protocol.readout.duration_ms:g} is too short for limits.avoid_resonances: no shot "
        f"reaches kmax with nothing in the forbidden bands{within}.",
        key="readout.duration_ms",
        remedy="Raise the limits, lower geometry.matrix, or leave out limits.avoid_resonances.",
    )


def _fits(job: Job, models: Sequence[PnsModel]) -> bool:
    """Whether a shot's straight spoke, from rest to rest, gets from its echo to kmax along the most sensitive axis."""
    protocol, sampling, hardware = job.protocol, job.strategy.largest_descent(job), job.protocol.hardware
    steps, echo = protocol.steps, protocol.echo_index
    harmonics = np.arange(1, min(steps - 2, HARMONICS) + 1)
    sines = np.sin(np.pi * np.outer(np.arange(steps) / (steps - 1), harmonics))
    arms = np.array([np.arange(steps) < echo, np.arange(steps) >= echo])
    lengths = arms.sum(1) / arms.sum(1).max()
    rows, goal = arms[lengths > 0.5] @ sines, lengths[lengths > 0.5] * sampling.kmax.max()
    # The first moment counts only beside both other limits. With one of them, curved shots null it in less time.
    if protocol.limits.flow_compensation and echo and models and protocol.limits.avoid_resonances:
        levers = (np.arange(steps) + PREPHASER_LEVER_S / hardware.raster_s) / steps * arms[0]
        rows, goal = np.vstack([rows, levers @ sines]), np.append(goal, 0)
    penalty = np.zeros((len(harmonics), len(harmonics)))
    if protocol.limits.avoid_resonances:
        in_bands = band_patterns(hardware.forbidden_bands, steps, hardware.raster_s) @ sines
        penalty = 1e8 * in_bands.T @ in_bands / steps
    # The least energy of the gradient, or more and more of its slew.
    for smoothing in (0.01, 0.03, 0.1, 0.3, 1.0):
        spread = np.linalg.solve(np.diag(1 + (smoothing * harmonics) ** 2) + penalty, rows.T)
        spoke = sines @ spread @ np.linalg.solve(rows @ spread, goal)
        changes = np.diff(spoke)
        slew = np.outer(changes, np.arange(3) < sampling.dims) / hardware.gamma_hz_per_t / hardware.raster_s**2
        percent = max((model.by_axis(slew).max() for model in models), default=0) * 100
        load = max(abs(changes).max() / sampling.acceleration, percent / (protocol.limits.pns_percent or 1))
        if abs(spoke).max() <= SPEED_SHARE * sampling.speed and load <= SLEW_SHARE:
            return True
    return False
