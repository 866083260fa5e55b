"""What the sequence asks of a design: that its timing can be met, and constraints on the shots."""

import numpy as np

from sparkling_core import FloatArray, Job, Sampling
from sparkling_core.constraints import Rule, Stimulation, Vanishing
from sparkling_core.hardware import Band
from sparkling_sequences.safe import Safe
from sparkling_sequences.timeline.planning import announce, plan_timeline
from sparkling_sequences.timeline.pns_budget import shot_allowance
from sparkling_sequences.writing.parts import require_room

#: Bands are widened by this many cycles per readout on each side, the half width of a Hann window's main lobe.
#: They are then empty whether the spectrum is taken with such a window or without.
GUARD_CYCLES = 2
#: Patterns whose share of a band, relative to the strongest, is below this need no constraint.
NEGLIGIBLE = 1e-2


def check_timing(job: Job) -> None:
    """Raise `InputError` if no design could be played as the protocol prescribes."""
    require_room(timeline := job.once(plan_timeline))
    announce(timeline)


def rules(job: Job, sampling: Sampling) -> list[Rule]:
    """Return the constraints that the protocol's `[limits]` add to amplitude and slew."""
    hardware, limits = job.protocol.hardware, job.protocol.limits
    found: list[Rule] = []
    if limits.avoid_resonances:
        found.append(Vanishing(band_rows(hardware.forbidden_bands, sampling.steps, hardware.raster_s)))
    if limits.flow_compensation and (row := job.once(plan_timeline).slot.first_moment_row) is not None:
        found.append(Vanishing(row[None]))
    if percent := limits.pns_percent:
        for model in hardware.stimulation_models.values():
            safe = Safe.of(model, hardware.raster_s)
            in_k = Safe(safe.tau, safe.gain / (hardware.gamma_hz_per_t * hardware.raster_s**2))
            found.append(Stimulation(in_k, shot_allowance(job.once(plan_timeline), model, percent)))
    return found


def band_rows(bands: tuple[Band, ...], steps: int, raster_s: float) -> FloatArray:
    """Return weights on a shot's points that all sum to zero if its gradient has nothing in the bands."""
    cycle_hz = 1 / (steps * raster_s)
    edges = [np.add(band.edges_hz, np.array([-1, 1]) * GUARD_CYCLES * cycle_hz).clip(0) for band in bands]
    frequencies = np.concatenate([np.linspace(low, high, int(3 * (high - low) / cycle_hz) + 2) for low, high in edges])
    angles = 2 * np.pi * raster_s * frequencies[:, None] * np.arange(steps)
    _, strengths, patterns = np.linalg.svd(np.concatenate([np.cos(angles), np.sin(angles)]), full_matrices=False)
    on_steps = patterns[strengths > NEGLIGIBLE * strengths[0]]
    return np.asarray(-np.diff(on_steps, axis=1, prepend=0, append=0))
