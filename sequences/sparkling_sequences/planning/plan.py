"""Planning a job's timeline, and the rules that it sets the shots. `from_rest` and `with_ramps` do the timing."""

import numpy as np

from sparkling_core import EqualityConstraint, Job, Registry, Sampling, Trajectory
from sparkling_core._support.arguments import naming_wrong_types
from sparkling_core.designing.rules import EndsWithin, end_steps
from sparkling_core.errors import warn
from sparkling_core.toolkit import Stimulation
from sparkling_core.values.constraints import Rule
from sparkling_sequences.blocks.bounds import BEYOND_DISC, KSpaceBounds
from sparkling_sequences.blocks.spoke import band_patterns, designed_from_rest
from sparkling_sequences.planning import from_rest, with_ramps
from sparkling_sequences.planning.planner import Planner
from sparkling_sequences.planning.pns_budget import shot_allowance
from sparkling_sequences.planning.timeline import Timeline
from sparkling_sequences.stimulation.interface import stimulation_models


@naming_wrong_types
def plan_sequence(trajectory: Trajectory, registry: Registry | None = None) -> Timeline:
    """Plan the sequence around a trajectory, without writing it.

    Args:
        trajectory: The shots, and the protocol that prescribes the sequence.
        registry: The plugins. Default: the installed ones.

    Raises:
        InputError: If a plugin is missing, or TE or TR is too short. Its remedy has a value that works.
    """
    return plan_timeline(Job(trajectory.protocol, registry or Registry(), trajectory=trajectory))


def plan_timeline(job: Job) -> Timeline:
    """Return a job's timeline, or raise the `InputError` of the fastest. Call it through `job.once`."""
    planner = Planner.of(job)
    return from_rest.plan(planner) if planner.fastest.pns_or_band_limited else with_ramps.plan(planner)


def timeline_for(job: Job, trajectory: Trajectory) -> Timeline:
    """Return the timeline that a job has designed for, unless its strategy has broken its own bounds."""
    timeline, export = job.once(plan_timeline), Job(job.protocol, job.registry, trajectory=trajectory)
    return timeline if timeline.setup.reach.covers(KSpaceBounds.of(export)) else plan_timeline(export)


def warn_about(timeline: Timeline) -> None:
    """Warn of what in a timeline is perhaps not as the user meant."""
    adc, messages = timeline.setup.adc, [module.warning for module in timeline.modules]
    if adc.dropped:
        messages.append(
            f"The ADC has {adc.samples} samples: the last {adc.dropped} that fit in the readout do not make "
            "a length that the scanner takes. Adjust readout.duration_ms or readout.dwell_us to keep them."
        )
    for message in filter(None, messages):
        warn(message)


def design_rules(job: Job, sampling: Sampling) -> list[Rule | EndsWithin]:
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
