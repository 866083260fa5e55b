"""Planning a timeline: as gentle and quiet as the protocol asks, as far as its TE and TR leave time."""

import math
import warnings
from bisect import bisect_left
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property

from sparkling_core import InputError, Job, Registry, SparklingWarning, Trajectory
from sparkling_core._support.arguments import naming_wrong_types
from sparkling_core.constraints import PnsModel
from sparkling_core.errors import PluginError
from sparkling_core.job import HEADROOM
from sparkling_core.preflight import require_usable
from sparkling_sequences.stimulation import stimulation_models
from sparkling_sequences.timeline.adc import Adc
from sparkling_sequences.timeline.events import AdcWindow, Block
from sparkling_sequences.timeline.gentle_lobes import Thresholds
from sparkling_sequences.timeline.interfaces import ModulePlugin, SequenceType
from sparkling_sequences.timeline.interpreter import require_playable
from sparkling_sequences.timeline.lobes import Shaper
from sparkling_sequences.timeline.module import Module, Slot
from sparkling_sequences.timeline.pacing import LobeByLobe, OneSlew
from sparkling_sequences.timeline.reach import Reach
from sparkling_sequences.timeline.scan import LABEL_STEPS
from sparkling_sequences.timeline.setup import Cycle, Setup
from sparkling_sequences.timeline.timeline import Timeline

#: For shots that start and end at rest, in order of preference: the share of a PNS budget that the modules may take
#: from the shots, and the periods of the lowest forbidden band by which a lobe may grow to become quiet.
SHARES, QUIET_PERIODS = (0.75, 0.85, 0.95), (2.0, 1.6, 1.4, 1.2, 1.1, 1.0, 0.9, 0.8, 0.6, 0.4, 0.2, 0.0)
#: The same for other shots: the share, and the periods for the lobes before the echo and for the others. Stored
#: trajectories were designed with these.
CHOICES = (
    *((0.6, (2.0, later)) for later in (2.0, 1.0, 0.8, 0.5)),
    *((0.6, (both, both)) for both in (1.0, 0.5)),
    *((0.7, periods) for periods in ((2.0, 0.5), (0.5, 0.5), (0.0, 0.0))),
    (0.8, (0.0, 0.0)),
)
#: `Shaper.quiet` where the shots have no ramps, whose noise would drown a gain beyond the default.
QUIET_BESIDE_SHOTS = 0.008


@naming_wrong_types
def plan_sequence(trajectory: Trajectory, registry: Registry | None = None) -> Timeline:
    """Plan the sequence around a trajectory, without writing it.

    Args:
        trajectory: The shots, and the protocol that prescribes the sequence.
        registry: The plugins. Default: the installed ones.

    Returns:
        The timeline that an export plays.

    Raises:
        InputError: If a plugin is missing, or TE or TR is too short. The message has a value that works.
    """
    return plan_timeline(Job(trajectory.protocol, registry or Registry(), trajectory=trajectory))


def plan_timeline(job: Job) -> Timeline:
    """Return a job's timeline, or raise the `InputError` of the fastest. Call it through `job.once`."""
    planner = _Planner.of(job)
    if planner.fastest((0, 0)).guarded:
        return _quietest(planner)
    for choice in CHOICES[:-1]:
        with suppress(InputError):
            return planner.plan(*choice)
    return planner.plan(*CHOICES[-1])


def _quietest(planner: "_Planner") -> Timeline:
    """Lengthen all lobes alike as far as TE and TR allow, and then those for which there is still time."""

    @cache
    def planned(share: float, early: int, later: int) -> Timeline | None:
        with suppress(InputError):
            return planner.plan(share, (QUIET_PERIODS[early], QUIET_PERIODS[later]))
        return None

    def first(fits: Callable[[int], Timeline | None], known: int) -> int:
        return 0 if fits(0) else bisect_left(range(known), True, key=lambda step: fits(step) is not None)

    last = len(QUIET_PERIODS) - 1 if planner.job.protocol.limits.avoid_resonances else 0
    share = next((share for share in SHARES if planned(share, 0, 0) or planned(share, last, last)), None)
    if share is None:
        return planner.plan(SHARES[-1], (0, 0))
    both = first(lambda step: planned(share, step, step), last)
    later = first(lambda step: planned(share, both, step), both)
    timeline = planned(share, first(lambda step: planned(share, step, later), both), later)
    assert timeline is not None
    return replace(timeline, hurried=planner.time_for_quiet(share)) if both else timeline


def timeline_for(job: Job, trajectory: Trajectory) -> Timeline:
    """Return the timeline that a job has designed for, unless its strategy has broken its own bounds."""
    timeline, export = job.once(plan_timeline), Job(job.protocol, job.registry, trajectory=trajectory)
    return timeline if timeline.setup.reach.covers(Reach.of(export)) else plan_timeline(export)


def announce(timeline: Timeline) -> None:
    """Warn of what in a timeline is perhaps not as the user meant."""
    adc, messages = timeline.setup.adc, [module.warning for module in timeline.modules]
    if adc.dropped:
        messages.append(
            f"The ADC has {adc.samples} samples: the last {adc.dropped} that fit in the readout do not make "
            "a length that the scanner takes. Adjust readout.duration_ms or readout.dwell_us to keep them."
        )
    for message in filter(None, messages):
        warnings.warn(message, SparklingWarning, stacklevel=2)


@dataclass(frozen=True)
class _Planner:
    job: Job
    reach: Reach
    sequence: SequenceType
    plugins: list[ModulePlugin]

    @classmethod
    def of(cls, job: Job) -> "_Planner":
        protocol, registry = job.protocol, job.registry
        sequence = protocol.plugin(SequenceType, registry)
        sequence.check_protocol(protocol)
        require_usable(sequence, job, "sequence.type =")
        plugins = [
            registry.find(ModulePlugin, name).parse(table.options, table=f"modules.{name}")
            for name, table in protocol.modules.items()
        ]
        for plugin in plugins:
            require_usable(plugin, job, "the module")
        return cls(job, Reach.of(job), sequence, sorted(plugins, key=lambda plugin: (plugin.rank, plugin.name)))

    def plan(self, modules_share: float, quiet_periods: tuple[float, float]) -> Timeline:
        fastest = self.fastest(quiet_periods)
        if (percent := self.job.protocol.limits.pns_percent) is None:
            return self._as_prescribed(fastest)
        pace: OneSlew | LobeByLobe = OneSlew(modules_share * percent / 100)
        if fastest.guarded:
            pace = LobeByLobe.start(fastest, self.models, self.thresholds, percent / 100, modules_share)
        while not pace.exhausted:
            setup = pace.slowed(fastest)
            timeline = self._shortest(setup, self.sequence.shortest(setup))
            if (slower := pace.after(timeline, self.models)) is None:
                # Waits can split a lobe in two, or move one into the wake of another.
                timeline = self._as_prescribed(setup)
                if (slower := pace.after(timeline, self.models)) is None:
                    return timeline
            pace = slower
        culprits = "".join(f", or modules.{plugin.name}" for plugin in self.plugins)
        raise InputError(
            f"limits.pns_percent = {percent:g} leaves too little for the excitation{culprits}.",
            key="limits.pns_percent",
            remedy="Raise it.",
        )

    def time_for_quiet(self, modules_share: float) -> str:
        """Say which TE and TR the quietest lobes need. TE stays if it can."""
        for free in ({"tr_ms": "min"}, {"tr_ms": "min", "te_ms": "min"}):
            with suppress(InputError):
                planner = replace(self, sequence=self.sequence.model_copy(update=free))
                timeline = planner.plan(modules_share, (QUIET_PERIODS[0],) * 2)
                te_ms, tr_ms = map(timeline.setup.milliseconds, (timeline.te_steps[0], math.ceil(timeline.tr_steps)))
                return f"need TE {te_ms:.10g} ms and TR {tr_ms:.10g} ms"
        return ""

    @cached_property
    def models(self) -> list[PnsModel]:
        return list(stimulation_models(self.job.protocol.hardware, self.job.registry).values())

    @cached_property
    def thresholds(self) -> Thresholds:
        return Thresholds.of(self.models, self.job.protocol.hardware)

    def fastest(self, quiet_periods: tuple[float, float]) -> Setup:
        protocol, hardware = self.job.protocol, self.job.protocol.hardware
        shaper = Shaper(
            gradient=HEADROOM * hardware.gamma_hz_per_t * protocol.max_gradient_t_per_m,
            slew=HEADROOM * hardware.gamma_hz_per_t * protocol.max_slew_t_per_m_per_s,
            raster_s=hardware.raster_s,
            bands=hardware.forbidden_bands if protocol.limits.avoid_resonances else (),
            quiet_periods=quiet_periods[1],
        )
        shaper = replace(shaper, quiet=QUIET_BESIDE_SHOTS) if all(self.reach.at_rest) else shaper
        early = replace(shaper, quiet_periods=quiet_periods[0])
        return Setup(protocol, self.reach, self.sequence.excited(protocol), Adc.of(protocol), shaper, early)

    def _shortest(self, setup: Setup, slot: Slot) -> Timeline:
        tight = replace(setup, room_steps=None if self.sequence.tr_ms == "min" else 0)
        _require_planned(self.sequence, slot, Slot)
        added = [plugin.plan(tight) for plugin in self.plugins]
        for plugin, module in zip(self.plugins, added, strict=True):
            _require_planned(plugin, module, Module)
        return Timeline(setup, self.sequence, slot, (*added, *_noise_scans(setup, self.sequence.noise_scans)))

    def _as_prescribed(self, setup: Setup) -> Timeline:
        """Offer what the TR leaves to the modules, from the excitation backwards. The rest becomes waits."""
        timeline = self._shortest(setup, self.sequence.plan(setup))
        for index, plugin in reversed(list(enumerate(self.plugins))):
            added = list(timeline.added)
            if self.sequence.tr_ms != "min" and added[index].every in ("tr", "excitation"):
                plays = len(setup.slices) if added[index].every == "excitation" else 1
                room = added[index].steps + self._tr_wait(timeline) // plays
                added[index] = plugin.plan(replace(setup, room_steps=room))
                timeline = replace(timeline, added=tuple(added))
        timeline.require_sound()
        require_playable(timeline)
        return self._with_trains(replace(timeline, tr_wait_steps=self._tr_wait(timeline)))

    def _with_trains(self, timeline: Timeline) -> Timeline:
        """Plan the modules that start a train again, now that the TR is known."""
        for index, plugin in enumerate(self.plugins):
            if (module := timeline.added[index]).every == "train":
                beside = timeline.span_steps(timeline.every("train")) - module.steps
                cycle = Cycle(timeline.tr_steps, timeline.excitation_steps, beside)
                planned = plugin.plan(replace(timeline.setup, cycle=cycle))
                timeline = replace(timeline, added=(*timeline.added[:index], planned, *timeline.added[index + 1 :]))
                timeline.require_sound()
        return timeline

    def _tr_wait(self, timeline: Timeline) -> int:
        setup, count = timeline.setup, len(timeline.setup.slices)
        within = [module for module in timeline.added if module.every in ("tr", "excitation")]
        each = f" for each of {count} slices" * (count > 1)
        own_ms = setup.milliseconds(sum(module.steps for module in timeline.slot.modules))
        takers = [f"pulse, readout and spoiler take {own_ms:g} ms{each}"] + [
            f"the module {m.name} takes {setup.milliseconds(m.steps):g} ms{each * (m.every == 'excitation')}"
            for m in within
        ]
        if gap_us := setup.hardware.segment_gap_us:
            takers.append(f"the interpreter adds {gap_us:g} µs to each segment")
        return setup.wait_steps(
            "tr_ms", self.sequence.tr_ms, timeline.tr_steps, name="TR", why=", and ".join(takers),
            or_="lower sequence.slices" if count > 1 else "lower sequence.te_ms or readout.duration_ms",
        )  # fmt: skip


def _require_planned(plugin: SequenceType | ModulePlugin, planned: object, expected: type) -> None:
    if not isinstance(planned, expected):
        raise PluginError(
            f"the {plugin.kind} {plugin.name!r} should return a {expected.__name__} from plan(), "
            f"not {type(planned).__name__}."
        )


def _noise_scans(setup: Setup, count: int) -> list[Module]:
    window = AdcWindow(setup.adc, len(setup.ramp))
    blocks = [Block(setup.readout_steps, window=window, labels={"NOISE": 1, "LIN": line}) for line in range(count)]
    closing = Block(LABEL_STEPS, labels={"NOISE": 0, "LIN": 0})
    return [Module("noise scans", [*blocks, closing], every="scan")] if count else []
