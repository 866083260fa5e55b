"""Planning a job's timeline. `from_rest` and `with_ramps` each do it for one kind of shot."""

from sparkling_core import Job, Registry, Trajectory
from sparkling_core._support.arguments import naming_wrong_types
from sparkling_core.errors import warn
from sparkling_sequences.blocks.bounds import KSpaceBounds
from sparkling_sequences.planning import from_rest, with_ramps
from sparkling_sequences.planning.planner import Planner
from sparkling_sequences.planning.timeline import Timeline


@naming_wrong_types
def plan_sequence(trajectory: Trajectory, registry: Registry | None = None) -> Timeline:
    """Plan the sequence around a trajectory, without writing it.

    Args:
        trajectory: The shots, and the protocol that prescribes the sequence.
        registry: The plugins. Default: the installed ones.

    Returns:
        The timeline that an export plays.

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
