"""What the sequence asks of a design: that its timing can be met, and constraints on the shots."""

import warnings

import numpy as np

from sparkling_core import FloatArray, Job, Sampling, SparklingWarning
from sparkling_core.constraints import Rule, Stimulation, Vanishing
from sparkling_core.hardware import Band
from sparkling_core.stimulation import Safe
from sparkling_sequences.gre.parts import require_room
from sparkling_sequences.gre.planning import plan_timing
from sparkling_sequences.gre.stimulation_budget import shot_allowance
from sparkling_sequences.gre.timing import Reach, Timing
from sparkling_sequences.gre.waveforms import first_moment_row

#: Bands are widened by this many cycles per readout on each side, the half width of a Hann window's main lobe.
#: They are then empty whether the spectrum is taken with such a window or without.
GUARD_CYCLES = 2
#: Patterns whose share of a band, relative to the strongest, is below this need no constraint.
NEGLIGIBLE = 1e-2


def check_timing(job: Job) -> None:
    """Raise `InputError` if no design could be played as the protocol prescribes."""
    timing = _timing(job)
    require_room(timing)
    if dropped := timing.adc.dropped:
        warnings.warn(
            f"The ADC has {timing.adc.samples} samples: the last {dropped} that fit in the readout do not make "
            "a length that the scanner takes. Adjust readout.duration_ms or readout.dwell_us to keep them.",
            SparklingWarning,
            stacklevel=2,
        )


def rules(job: Job, sampling: Sampling) -> list[Rule]:
    """Return the constraints that the protocol's `[limits]` add to amplitude and slew."""
    hardware, limits = job.protocol.hardware, job.protocol.limits
    found: list[Rule] = []
    if limits.avoid_resonances:
        found.append(Vanishing(band_rows(hardware.forbidden_bands, sampling.steps, hardware.raster_s)))
    if limits.flow_compensation:
        found.append(Vanishing(first_moment_row(_timing(job))[None]))
    if limits.pns_percent and hardware.pns:
        safe = Safe.of(hardware.pns, hardware.raster_s)
        in_k = Safe(safe.tau, safe.gain / (hardware.gamma_hz_per_t * hardware.raster_s**2))
        found.append(Stimulation(in_k, shot_allowance(_timing(job), hardware.pns, limits.pns_percent)))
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


def _timing(job: Job) -> Timing:
    return plan_timing(job.protocol, Reach(job.echo_reach, job.protocol.max_speed_per_m_per_s))
