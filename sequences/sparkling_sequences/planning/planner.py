"""From a sequence type and its modules to a timeline with the prescribed TR, for given limits on the lobes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self, TypeVar

from sparkling_core import InputError, Job
from sparkling_core.designing.job import HEADROOM
from sparkling_core.designing.preflight import require_usable
from sparkling_core.errors import PluginError
from sparkling_core.toolkit import PnsModel
from sparkling_sequences.blocks.adc import Adc
from sparkling_sequences.blocks.bounds import KSpaceBounds
from sparkling_sequences.blocks.events import LABEL_STEPS, AdcWindow, Block
from sparkling_sequences.blocks.lobes import TrapezoidDesigner
from sparkling_sequences.blocks.module import Module, SequenceKernel
from sparkling_sequences.blocks.setup import Cycle, Setup
from sparkling_sequences.planning.interfaces import ExportOptions, ModulePlugin, SequenceType
from sparkling_sequences.planning.timeline import Timeline
from sparkling_sequences.stimulation.interface import stimulation_models

T = TypeVar("T")
#: The smallest share of the slew limit, or of the modules' part of a PNS budget, that lobes are slowed to.
SLOWEST = 0.005
_AFTER_NOISE_MS = 0.5


@dataclass(frozen=True)
class Planner:
    """The steps that both ways of timing share. Which limits to try on the lobes is their choice."""

    #: With lobes at the protocol's full amplitude and slew.
    fastest: Setup
    sequence: SequenceType
    #: In playing order.
    plugins: list[ModulePlugin]
    #: Those of `limits.pns_percent`, if that is set.
    models: list[PnsModel]

    @classmethod
    def of(cls, job: Job) -> Self:
        protocol, hardware, registry = job.protocol, job.protocol.hardware, job.registry
        sequence = protocol.plugin(SequenceType, registry)
        sequence.check_protocol(protocol)
        require_usable(sequence, job, "sequence.type =")
        plugins = [
            registry.find(ModulePlugin, name).parse(table.options, table=f"modules.{name}")
            for name, table in protocol.modules.items()
        ]
        for plugin in plugins:
            require_usable(plugin, job, "the module")
        shaper = TrapezoidDesigner(
            gradient=HEADROOM * hardware.gamma_hz_per_t * protocol.max_gradient_t_per_m,
            slew=HEADROOM * hardware.gamma_hz_per_t * protocol.max_slew_t_per_m_per_s,
            raster_s=hardware.raster_s,
            bands=hardware.forbidden_bands if protocol.limits.avoid_resonances else (),
        )
        fastest = Setup(protocol, KSpaceBounds.of(job), sequence.excited(protocol), Adc.of(protocol), shaper, shaper)
        models = list(stimulation_models(hardware, registry).values()) if protocol.limits.pns_percent else []
        return cls(fastest, sequence, sorted(plugins, key=lambda plugin: (plugin.rank, plugin.name)), models)

    def avoiding_bands(self, early_periods: float, later_periods: float) -> Setup:
        """Return the setup whose lobes before the echo, and others, may grow by so many periods of the lowest band."""
        early, later = (replace(self.fastest.shaper, quiet_periods=n) for n in (early_periods, later_periods))
        return replace(self.fastest, shaper=later, early_shaper=early)

    def drafts(self, setup: Setup) -> Iterator[Timeline]:
        """Yield what has to keep a PNS budget: the timeline without waits, and then the prescribed one."""
        yield self._assembled(setup, self.sequence.shortest(setup))
        yield self.as_prescribed(setup)  # Waits can split a lobe in two, or move one into the wake of another.

    def over_budget(self) -> InputError:
        key, percent = "limits.pns_percent", self.fastest.protocol.limits.pns_percent
        culprits = ", or modules.".join(["the excitation", *(plugin.name for plugin in self.plugins)])
        return InputError(f"{key} = {percent:g} leaves too little for {culprits}.", key=key, remedy="Raise it.")

    def as_prescribed(self, setup: Setup) -> Timeline:
        """Offer what the TR leaves to the modules, from the excitation backwards. The rest becomes waits."""
        timeline = self._assembled(setup, self.sequence.plan(setup))
        for index, module in reversed(list(enumerate(timeline.added[: len(self.plugins)]))):
            if self.sequence.tr_ms != "min" and module.every in ("tr", "excitation"):
                plays = len(setup.slices) if module.every == "excitation" else 1
                room = module.steps + self._tr_wait(timeline) // plays
                timeline = self._planned_again(timeline, index, replace(setup, room_steps=room))
        timeline.require_sound()
        _require_playable(timeline)
        timeline = replace(timeline, tr_wait_steps=self._tr_wait(timeline))
        for index, module in enumerate(timeline.added):
            if module.every == "train":  # Its waits depend on the TR, which is known only now.
                beside = timeline.span_steps(timeline.every("train")) - module.steps
                cycle = Cycle(timeline.tr_steps, timeline.excitation_steps, beside)
                timeline = self._planned_again(timeline, index, replace(setup, cycle=cycle))
                timeline.require_sound()
        return timeline

    def _assembled(self, setup: Setup, kernel: SequenceKernel) -> Timeline:
        kernel = _planned(self.sequence, kernel, SequenceKernel)
        tight = replace(setup, room_steps=None if self.sequence.tr_ms == "min" else 0)
        added = [_planned(plugin, plugin.plan(tight), Module) for plugin in self.plugins]
        return Timeline(setup, self.sequence, kernel, (*added, *_noise_scans(setup, self.sequence.noise_scans)))

    def _planned_again(self, timeline: Timeline, index: int, setup: Setup) -> Timeline:
        module = self.plugins[index].plan(setup)
        return replace(timeline, added=(*timeline.added[:index], module, *timeline.added[index + 1 :]))

    def _tr_wait(self, timeline: Timeline) -> int:
        setup, count = timeline.setup, len(timeline.setup.slices)
        within = [module for module in timeline.added if module.every in ("tr", "excitation")]
        each = f" for each of {count} slices" * (count > 1)
        own_ms = setup.milliseconds(sum(module.steps for module in timeline.kernel.modules))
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


def _planned(plugin: SequenceType | ModulePlugin, planned: object, expected: type[T]) -> T:
    if isinstance(planned, expected):
        return planned
    subject = f"the {plugin.kind} {plugin.name!r}"
    raise PluginError(f"{subject} should return a {expected.__name__} from plan(), not {type(planned).__name__}.")


def _noise_scans(setup: Setup, count: int) -> list[Module]:
    window = AdcWindow(setup.adc, len(setup.ramp))
    blocks = [Block(setup.readout_steps, window=window, labels={"NOISE": 1, "LIN": line}) for line in range(count)]
    closing = Block(LABEL_STEPS, labels={"NOISE": 0, "LIN": 0})
    if count and setup.gap_steps:
        # GE sets its gain from the first ADCs, and starts an ADC late. Each scan is a segment, with a pause after it.
        scan = replace(blocks[0], steps=setup.readout_steps + setup.steps(_AFTER_NOISE_MS))
        return [Module("noise scans", [scan], every="end", repeats=count)]
    return [Module("noise scans", [*blocks, closing], every="scan")] if count else []


def _require_playable(timeline: Timeline) -> None:
    """Refuse a version that the interpreter does not read, a trigger that it drops, and too long a readout."""
    setup = timeline.setup
    for module in timeline.modules if setup.gap_steps else ():
        if channels := {block.trigger.channel for block in module.outline if block.trigger} - {"physio1"}:
            raise InputError(
                f"the module {module.name} has a trigger on {min(channels)}, which the interpreter of "
                f"{setup.hardware.name} drops without a word.",
                key=f"modules.{module.name}",
                remedy="It can only wait for physio1.",
            )
    hardware, options, readout = setup.hardware, ExportOptions.of(setup.protocol), setup.protocol.readout
    for key, value, asked, version in (
        ("export.rotations", "true", options.rotations, (1, 5, 1)),
        ("export.pulseq_version", '"1.5"', options.pulseq_version == "1.5", (1, 5, 0)),
    ):
        if asked and not hardware.reads_pulseq(version):
            reads = f"the interpreter of {hardware.name} reads up to {hardware.pulseq_version}"
            problem = f"{key} = {value} needs Pulseq {'.'.join(map(str, version))}, and {reads}."
            raise InputError(problem, key=key, remedy="Remove it.")
    if (most := hardware.max_gradient_samples) and setup.readout_steps > most:
        longest_ms = setup.milliseconds(most - sum(map(len, setup.ramps)))
        raise InputError(
            f"readout.duration_ms = {readout.duration_ms:g} makes a gradient of {setup.readout_steps} samples, and "
            f"{hardware.name} takes {most}.",
            key="readout.duration_ms",
            remedy=f"Use {longest_ms:.10g} or less.",
        )
