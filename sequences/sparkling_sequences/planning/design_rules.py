"""What the sequence asks of a design's shots."""

import numpy as np

from sparkling_core import EqualityConstraint, Job, Sampling
from sparkling_core.designing.ends import EndsWithin, end_steps
from sparkling_core.toolkit import Stimulation
from sparkling_core.values.constraints import Rule
from sparkling_sequences.blocks.bounds import BEYOND_DISC
from sparkling_sequences.blocks.spoke import band_patterns, designed_from_rest
from sparkling_sequences.planning.plan import plan_timeline
from sparkling_sequences.planning.pns_budget import shot_allowance
from sparkling_sequences.stimulation.interface import stimulation_models


def rules(job: Job, sampling: Sampling) -> list[Rule | EndsWithin]:
    """Return the constraints that the protocol's `[limits]` add to amplitude and slew."""
    hardware, limits = job.protocol.hardware, job.protocol.limits
    found: list[Rule | EndsWithin] = []
    if job.once(designed_from_rest):
        found.append(EqualityConstraint(end_steps(sampling.steps)))
    if limits.avoid_resonances:
        on_steps = band_patterns(hardware.forbidden_bands, sampling.steps, hardware.raster_s)
        found.append(EqualityConstraint(-np.diff(on_steps, axis=1, prepend=0, append=0)))
    if limits.flow_compensation and (row := job.once(plan_timeline).kernel.first_moment_row) is not None:
        found.append(EqualityConstraint(row[None]))
    if percent := limits.pns_percent:
        for model in stimulation_models(hardware, job.registry).values():
            in_k = model.for_design(1 / (hardware.gamma_hz_per_t * hardware.raster_s**2))
            found.append(Stimulation(in_k, *shot_allowance(job.once(plan_timeline), model, percent)))
        if (reach := job.once(plan_timeline).setup.reach).in_disc:
            semi_axes = np.where(reach.echo_per_m == 0, BEYOND_DISC * job.protocol.geometry.kmax, np.inf)
            found.append(EndsWithin(semi_axes[: sampling.dims]))
    return found
