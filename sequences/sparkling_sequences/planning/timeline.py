"""A sequence as an ordered list of modules."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, chain
from typing import get_args

from sparkling_core import InputError, Protocol
from sparkling_core.errors import PluginError
from sparkling_sequences.blocks.events import Block, Pulse
from sparkling_sequences.blocks.module import Every, LoopCounters, Module, SequenceKernel, module_faults
from sparkling_sequences.blocks.readout import Shot
from sparkling_sequences.blocks.setup import Setup
from sparkling_sequences.planning.interfaces import SequenceType

#: The default dummy scans fill this time, and at least this many trains after an inversion.
SETTLING_MS, SETTLING_TRAINS = 2000, 3


@dataclass(frozen=True, eq=False)
class Timeline:
    """The plan of a sequence that all shots share. `plan_sequence` makes one.

    Its modules play in this order::

        file | scan | repetition | train | tr | (excitation modules | the sequence kernel | wait) × slices | end

    What is in brackets is one slice's slot. Times are in raster steps, and count from its start unless stated.
    `setup.milliseconds` converts them.
    """

    #: What it was planned from.
    setup: Setup
    #: The sequence type, with its options.
    sequence: SequenceType
    #: The same as `kernel`.
    slot: SequenceKernel
    #: The modules that are not the sequence type's own.
    added: tuple[Module, ...] = ()
    #: What the TR has left, which is spread over the ends of its slots.
    tr_wait_steps: int = 0
    #: If TE or TR leaves the lobes too little time to avoid the forbidden bands, what they would need.
    hurried: str = ""

    def __repr__(self) -> str:
        te = ", ".join(f"{self.setup.milliseconds(steps):g}" for steps in self.te_steps)
        names = ", ".join(dict.fromkeys(module.name for module in self.modules))
        tr_ms = self.setup.milliseconds(self.tr_steps)
        return f"<Timeline {self.sequence.name!r}: TE {te} ms, TR {tr_ms:g} ms; {names}>"

    @property
    def protocol(self) -> Protocol:
        """The protocol that it was planned for."""
        return self.setup.protocol

    @property
    def kernel(self) -> SequenceKernel:
        """The sequence type's own modules."""
        return self.slot

    @cached_property
    def modules(self) -> tuple[Module, ...]:
        """All modules, in playing order."""
        return tuple(chain(*self._by_scope.values()))

    @property
    def notes(self) -> dict[str, str]:
        """What the summary says, by the name of the module."""
        notes = {module.name: module.note for module in self.modules} | {"quieter lobes": self.hurried}
        return {name: note for name, note in notes.items() if note}

    def every(self, scope: Every) -> tuple[Module, ...]:
        """Return the modules that play equally often, in playing order.

        Args:
            scope: A value of `Module.every`, such as "tr".
        """
        return self._by_scope[scope]

    @cached_property
    def slot_steps(self) -> int:
        """One slice's share of a TR, without the wait at its end."""
        return sum(module.steps for module in self.every("excitation"))

    def starts_segment(self, module: Module) -> bool:
        """Return whether the interpreter pauses ahead of a module. A kernel is one segment, so a TE has no pause.

        Args:
            module: One of `modules`.
        """
        if not (self.setup.gap_steps and module.steps):
            return False
        return module in self.added or module is next(own for own in self.kernel.modules if own.steps)

    def span_steps(self, modules: Iterable[Module]) -> float:
        """Return the raster steps that some modules take on the scanner, with the interpreter's pauses.

        Args:
            modules: Some of `Timeline.modules`.
        """
        return sum(module.steps + self.setup.gap_steps * self.starts_segment(module) for module in modules)

    @property
    def tr_steps(self) -> float:
        """The TR. With an interpreter's pauses, it is off the raster."""
        slots = self.span_steps(self.every("excitation")) * len(self.setup.slices)
        return self.span_steps(self.every("tr")) + slots + self.tr_wait_steps

    @cached_property
    def excitation_steps(self) -> tuple[float, ...]:
        """From the start of a TR to the centre of each slot's excitation."""
        slot = self.span_steps(self.every("excitation"))
        first = self.span_steps(self.every("tr")) + (slot - self.slot_steps) + self.centre_steps
        return tuple(accumulate((slot + self.wait_after(n) for n in range(len(self.setup.slices) - 1)), initial=first))

    @cached_property
    def inversion_steps(self) -> float | None:
        """From the centre of the inversion pulse that starts a train to the train's first TR; None without one."""
        modules = self.every("train")
        for index, module in reversed(list(enumerate(modules))):
            for _, start, block in placed_blocks([module]):
                if block.pulse is not None and block.pulse.use == "inversion":
                    centre = start + block.pulse.delay_steps + block.pulse.centre_steps
                    return module.steps - centre + self.span_steps(modules[index + 1 :])
        return None

    def since_inversion_steps(self, place: int, slot: int) -> float:
        """Return the raster steps from the centre of the inversion pulse to an excitation. There has to be one.

        Args:
            place: The TRs before the excitation's, from the start of any train.
            slot: The excitations before it in its TR.
        """
        assert self.inversion_steps is not None
        return self.inversion_steps + place % self.train_trs * self.tr_steps + self.excitation_steps[slot]

    @property
    def ti_steps(self) -> float:
        """TI, from the inversion pulse's centre to the middle excitation of a train. There has to be such a pulse."""
        slices = len(self.setup.slices)
        return self.since_inversion_steps(*divmod(self.train_trs * slices // 2, slices))

    @property
    def train_steps(self) -> float:
        """From the start of a train to that of the next."""
        return self.span_steps(self.every("train")) + self.train_trs * self.tr_steps

    @property
    def repetitions(self) -> int:
        """The images in the series."""
        return max(self.sequence.repetitions, self.protocol.readout.frames)

    @property
    def average_trs(self) -> int:
        """The TRs in which each shot is played once, in whole trains."""
        return -(-self.protocol.readout.shots // self.train_trs) * self.train_trs

    @property
    def repetition_steps(self) -> float:
        """From one image of a series to the next."""
        trains = self.sequence.averages * self.average_trs // self.train_trs
        return self.span_steps(self.every("repetition")) + trains * self.train_steps

    @property
    def excitation(self) -> Module:
        """The module with the pulse from which TE counts."""
        return self._excited[0]

    @property
    def excitation_pulse(self) -> Pulse:
        """The pulse from which TE counts."""
        return self._excited[2]

    @property
    def centre_steps(self) -> int:
        """The time of the centre of `excitation_pulse`."""
        _, block_start, pulse = self._excited
        return block_start + pulse.delay_steps + pulse.centre_steps

    @cached_property
    def shot_starts(self) -> list[int]:
        """The time of the shot's first point, for each echo."""
        placed = placed_blocks(self.every("excitation"))
        return [start + block.window.delay_steps for _, start, block in placed if block.window and block.is_imaging]

    @property
    def te_steps(self) -> list[int]:
        """The TE of each echo, from the pulse's centre."""
        return [start + self.protocol.echo_index - self.centre_steps for start in self.shot_starts]

    @cached_property
    def train_trs(self) -> int:
        """The TRs that belong together. Dummy scans and parts hold whole trains."""
        return next((module.train_trs or 1 for module in self.every("train")), 1)

    @property
    def dummy_scans(self) -> int:
        """The TRs without an ADC that open each file, in whole trains."""
        if (count := self.sequence.dummy_scans) is None:
            count = math.ceil(SETTLING_MS / self.setup.milliseconds(self.tr_steps))
            count = count if self.inversion_steps is None else max(count, SETTLING_TRAINS * self.train_trs)
        return -(-count // self.train_trs) * self.train_trs

    def wait_after(self, slot: int) -> int:
        """Return the wait, in raster steps, after one excitation's modules. The waits differ by a step at most.

        Args:
            slot: The excitations before it in the TR.
        """
        count = len(self.setup.slices)
        return self.tr_wait_steps * (slot + 1) // count - self.tr_wait_steps * slot // count

    def loop_counters(
        self, shot: Shot, tr: int = 0, repetition: int = 0, place: int = 0, *, dummy: bool = False
    ) -> list[LoopCounters]:
        """Return the counters for each excitation of one TR, in playing order.

        Args:
            shot: The shot that they read.
            tr: The TRs before this one in the file, dummy scans included.
            repetition: The image of the series, from 0.
            place: The TRs before this one in its repetition.
            dummy: Whether it is a dummy scan.
        """
        slices, average = self.setup.slices, place // self.average_trs
        return [
            LoopCounters(shot, tr, repetition, place, dummy, slot, n, float(slices.positions_m[n]), average=average)
            for slot, n in enumerate(slices.order)
        ]

    #: The earlier name.
    turns = loop_counters

    def require_sound(self) -> None:
        """Raise `InputError`, and name the plugin, if its modules do not make the sequence that is asked for."""
        for module in (*self.added, *self.kernel.modules):
            if fault := next(module_faults(module, own=module in self.kernel.modules), None):
                raise PluginError(f"the module {module.name!r} {fault}.")
        if len({module.train_trs for module in self.every("train")}) > 1:
            trains = " and ".join(f"{module.name} of {module.train_trs}" for module in self.every("train"))
            raise InputError(f"modules ask for trains of different lengths: {trains} TRs.", remedy="Make them equal.")
        subject, wanted_ms = f"the sequence {self.sequence.name!r}", self.sequence.te_ms
        if not self.shot_starts:
            raise PluginError(f"{subject} reads no shot.", remedy="It needs a `setup.readout_module`.")
        te_ms, flip_deg = self.setup.milliseconds(self.te_steps[0]), self.excitation_pulse.flip_deg
        if wanted_ms != "min" and not math.isclose(te_ms, wanted_ms):
            raise PluginError(f"{subject} has a TE of {te_ms:g} ms, and sequence.te_ms = {wanted_ms:g}.")
        if not math.isclose(flip_deg, self.sequence.flip_angle_deg):
            raise PluginError(f"{subject} excites by {flip_deg:g}°, and not by sequence.flip_angle_deg.")
        if self.protocol.limits.flow_compensation and self.kernel.first_moment_row is None:
            key = "limits.flow_compensation"
            raise InputError(f"{key} is not offered by sequence.type = {self.sequence.name!r}.", key=key)

    @cached_property
    def _by_scope(self) -> dict[str, tuple[Module, ...]]:
        modules = (*self.added, *self.kernel.modules)
        return {scope: tuple(m for m in modules if m.every == scope) for scope in get_args(Every)}

    @cached_property
    def _excited(self) -> tuple[Module, int, Pulse]:
        for module, start, block in placed_blocks(self.every("excitation")):
            if module in self.kernel.modules and block.pulse is not None and block.pulse.use == "excitation":
                return module, start, block.pulse
        raise PluginError(f'the sequence {self.sequence.name!r} has no pulse whose use is "excitation".')


def placed_blocks(modules: Iterable[Module]) -> list[tuple[Module, int, Block]]:
    """Return the outlines of modules that follow each other, with the start of each block."""
    blocks = [(module, block) for module in modules for block in module.outline]
    starts = accumulate((block.steps for _, block in blocks), initial=0)
    return [(module, start, block) for (module, block), start in zip(blocks, starts, strict=False)]
