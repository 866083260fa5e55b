"""A sequence as an ordered list of modules."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import get_args

from sparkling_core import InputError, Protocol
from sparkling_sequences.labels import COUNTERS, FLAGS
from sparkling_sequences.timeline.events import Block, Pulse
from sparkling_sequences.timeline.interfaces import SequenceType
from sparkling_sequences.timeline.module import Every, Module, Shot, Slot, Turn
from sparkling_sequences.timeline.setup import Setup

#: The default dummy scans fill this time, and at least this many trains after an inversion.
SETTLING_MS, SETTLING_TRAINS = 2000, 3


@dataclass(frozen=True, eq=False)
class Timeline:
    """The plan that all shots share. Times are in raster steps, from the start of an excitation's slot.

        file | scan | repetition | train | tr | (excitation modules | the sequence type's slot | wait) × slices | end

    `plan_sequence` makes one.
    """

    setup: Setup
    sequence: SequenceType
    slot: Slot
    #: The modules that are not the sequence type's own.
    added: tuple[Module, ...] = ()
    #: What the TR has left, which is spread over the ends of its slots.
    tr_wait_steps: int = 0
    #: What would make the lobes quieter, if TE or TR has left them too little time.
    hurried: str = ""

    @property
    def protocol(self) -> Protocol:
        return self.setup.protocol

    @cached_property
    def modules(self) -> tuple[Module, ...]:
        """All, in playing order."""
        return tuple(sorted((*self.added, *self.slot.modules), key=lambda module: get_args(Every).index(module.every)))

    @property
    def notes(self) -> dict[str, str]:
        """What the summary says, by the name of the module."""
        notes = {module.name: module.note for module in self.modules} | {"quieter lobes": self.hurried}
        return {name: note for name, note in notes.items() if note}

    def every(self, scope: Every) -> tuple[Module, ...]:
        """Return the modules that play that often, in order."""
        return self._by_scope[scope]

    @cached_property
    def slot_steps(self) -> int:
        """One slice's share of a TR, without the wait at its end."""
        return sum(module.steps for module in self.every("excitation"))

    def starts_segment(self, module: Module) -> bool:
        """Whether the interpreter pauses ahead of it. A slot is one segment, so no pause comes within a TE."""
        if not (self.setup.gap_steps and module.steps):
            return False
        return module in self.added or module is next(own for own in self.slot.modules if own.steps)

    def span_steps(self, modules: Iterable[Module]) -> float:
        """Return the time that modules take on the scanner: their blocks, and those pauses."""
        return sum(module.steps + self.setup.gap_steps * self.starts_segment(module) for module in modules)

    @property
    def tr_steps(self) -> float:
        """With pauses, it is off the raster."""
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
        """Return the time from that centre to an excitation. `place` counts TRs from the start of any train."""
        assert self.inversion_steps is not None
        return self.inversion_steps + place % self.train_trs * self.tr_steps + self.excitation_steps[slot]

    @property
    def ti_steps(self) -> float:
        """That time for the middle excitation of a train."""
        slices = len(self.setup.slices)
        return self.since_inversion_steps(*divmod(self.train_trs * slices // 2, slices))

    @property
    def train_steps(self) -> float:
        """From the start of a train to that of the next."""
        return self.span_steps(self.every("train")) + self.train_trs * self.tr_steps

    @property
    def repetitions(self) -> int:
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
        return self._excited[2]

    @property
    def centre_steps(self) -> int:
        """The time of that pulse's centre."""
        _, block_start, pulse = self._excited
        return block_start + pulse.delay_steps + pulse.centre_steps

    @cached_property
    def shot_starts(self) -> list[int]:
        """The time of the shot's first point, for each echo."""
        placed = placed_blocks(self.every("excitation"))
        return [start + block.window.delay_steps for _, start, block in placed if block.window and block.is_imaging]

    @property
    def te_steps(self) -> list[int]:
        """For each echo, from the pulse's centre."""
        return [start + self.protocol.echo_index - self.centre_steps for start in self.shot_starts]

    @cached_property
    def train_trs(self) -> int:
        """The TRs that belong together: dummy scans and parts hold whole trains."""
        return next((module.train_trs or 1 for module in self.every("train")), 1)

    @property
    def dummy_scans(self) -> int:
        if (count := self.sequence.dummy_scans) is None:
            count = math.ceil(SETTLING_MS / self.setup.milliseconds(self.tr_steps))
            count = count if self.inversion_steps is None else max(count, SETTLING_TRAINS * self.train_trs)
        return -(-count // self.train_trs) * self.train_trs

    def wait_after(self, slot: int) -> int:
        """Return the wait after a slot of the TR. The waits differ by a step at most."""
        count = len(self.setup.slices)
        return self.tr_wait_steps * (slot + 1) // count - self.tr_wait_steps * slot // count

    def turns(self, shot: Shot, tr: int = 0, repetition: int = 0, place: int = 0, *, dummy: bool = False) -> list[Turn]:
        """Return the excitations of one TR."""
        slices = self.setup.slices
        average = place // self.average_trs
        return [
            Turn(shot, tr, repetition, place, dummy, slot, number, float(slices.positions_m[number]), average=average)
            for slot, number in enumerate(slices.order)
        ]

    def require_sound(self) -> None:
        """Raise `InputError`, and name the plugin, if its modules do not make the sequence that is asked for."""
        for module in (*self.added, *self.slot.modules):
            if fault := next(_faults(module, own=module in self.slot.modules), None):
                raise InputError(f"the module {module.name!r} {fault}.")
        if len({module.train_trs for module in self.every("train")}) > 1:
            trains = " and ".join(f"{module.name} of {module.train_trs}" for module in self.every("train"))
            raise InputError(f"modules ask for trains of different lengths: {trains} TRs. Make them equal.")
        subject, wanted_ms = f"the sequence {self.sequence.name!r}", self.sequence.te_ms
        if not self.shot_starts:
            raise InputError(f"{subject} reads no shot. It needs a `setup.readout_module`.")
        te_ms, flip_deg = self.setup.milliseconds(self.te_steps[0]), self.excitation_pulse.flip_deg
        if wanted_ms != "min" and not math.isclose(te_ms, wanted_ms):
            raise InputError(f"{subject} has a TE of {te_ms:g} ms, and sequence.te_ms = {wanted_ms:g}.")
        if not math.isclose(flip_deg, self.sequence.flip_angle_deg):
            raise InputError(f"{subject} excites by {flip_deg:g}°, and not by sequence.flip_angle_deg.")
        if self.protocol.limits.flow_compensation and self.slot.first_moment_row is None:
            raise InputError(f"limits.flow_compensation is not offered by sequence.type = {self.sequence.name!r}.")

    @cached_property
    def _by_scope(self) -> dict[str, tuple[Module, ...]]:
        return {scope: tuple(m for m in self.modules if m.every == scope) for scope in get_args(Every)}

    @cached_property
    def _excited(self) -> tuple[Module, int, Pulse]:
        for module, start, block in placed_blocks(self.every("excitation")):
            if module in self.slot.modules and block.pulse is not None and block.pulse.use == "excitation":
                return module, start, block.pulse
        raise InputError(f'the sequence {self.sequence.name!r} has no pulse whose use is "excitation".')


def placed_blocks(modules: Iterable[Module]) -> list[tuple[Module, int, Block]]:
    """Return the outlines of modules that follow each other, with the start of each block."""
    blocks = [(module, block) for module in modules for block in module.outline]
    starts = accumulate((block.steps for _, block in blocks), initial=0)
    return [(module, start, block) for (module, block), start in zip(blocks, starts, strict=False)]


def _faults(module: Module, *, own: bool) -> Iterator[str]:
    if module.every not in get_args(Every) or (own and module.every != "excitation"):
        yield f"has every = {module.every!r}; a module plugin can choose from {', '.join(get_args(Every))}"
    if (module.every == "train") != ((module.train_trs or 0) > 0):
        yield 'needs both or neither of every = "train" and train_trs'
    if module.repeats < 1 or (module.repeats > 1 and module.every != "end"):
        yield 'has repeats, which have to be 1 or more, and are for every = "end"'
    for block in module.outline:
        pulse, window = block.pulse, block.window
        ends = [
            block.gradient and block.gradient.steps,
            block.trigger and block.trigger.steps,
            pulse and pulse.delay_steps + pulse.steps,
            window and window.delay_steps + window.adc.samples * window.adc.dwell_steps - 1e-6,
        ]
        if block.steps != int(block.steps) or block.steps < max(end or 0 for end in ends):
            yield f"has a block of {block.steps} steps, which should be a whole number that holds its events"
        if unknown := sorted(set(block.labels) - {*COUNTERS, *FLAGS}):
            yield f"sets the label {unknown[0]}. Choose from: {', '.join([*COUNTERS, *FLAGS])}"
        if block.is_imaging and not own:
            yield f"has a readout that would end up in the image. Set one of the labels {', '.join(FLAGS)} to 1"
