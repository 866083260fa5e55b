"""A module: one stretch of a sequence, and the loop counters that it is played with."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Literal, get_args

from sparkling_core import FloatArray
from sparkling_core._support.display import brief_repr
from sparkling_core.errors import PluginError
from sparkling_sequences.blocks.events import AnyDirection, Block
from sparkling_sequences.blocks.readout import Shot
from sparkling_sequences.labels import COUNTERS, FLAGS

#: In playing order. "file" is each part of a split sequence, and "scan" only the first. "tr" and "excitation"
#: are within the TR, in dummy scans too; the others come between TRs. "end" follows the last TR of the last part.
Every = Literal["file", "scan", "repetition", "train", "tr", "excitation", "end"]


@dataclass(frozen=True, eq=False)
class LoopCounters:
    """Where one excitation is in the scan. A module that plays less often is given the next one's, or the last."""

    #: The shot that it reads.
    shot: Shot
    #: TRs before this one in the file, dummy scans included.
    tr: int = 0
    #: The image of the series that it belongs to, from 0.
    repetition: int = 0
    #: TRs before this one in its repetition.
    place: int = 0
    #: Whether it is a dummy scan, from whose blocks the ADC is removed. Such scans also fill up a short train.
    dummy: bool = False
    #: Excitations before this one in the TR.
    slot: int = 0
    #: The slice's number, from 0 for the lowest z.
    slice: int = 0
    #: The slice's middle, along z.
    position_m: float = 0.0
    #: For a module with `repeats`, how many of them have come before.
    repeat: int = 0
    #: How often its shot has been played in this repetition before.
    average: int = 0

    __repr__ = brief_repr


@dataclass(frozen=True, eq=False)
class Module:
    """One stretch of a sequence, made of blocks that take the same time whenever they play."""

    #: Shown in messages and plots.
    name: str
    #: Its worst-case blocks, with the largest gradients. TE, TR and the PNS budget follow from them.
    outline: Sequence[Block]
    #: Returns the blocks for one excitation, each as long as in the outline. Without it, the outline plays.
    play: Callable[[LoopCounters], Sequence[Block]] | None = None
    _: KW_ONLY
    #: How often it plays. "excitation" and "tr" are within the TR. "train", "repetition", "scan" and "file" (each part
    #: of a split sequence) come between TRs, and "end" after the last.
    every: Every = "excitation"
    #: With `every="train"`, the TRs that follow it. Each repetition starts a new train.
    train_trs: int | None = None
    #: With `every="scan"` or `"end"`, how often it plays in a row.
    repeats: int = 1
    #: How many of those come first as dummy scans.
    dummies: int = 0
    #: What the summary says of it.
    note: str = ""
    #: What the user should know before scanning.
    warning: str = ""

    def __repr__(self) -> str:
        return f"<Module {self.name!r}: {self.steps} steps, every {self.every}>"

    @cached_property
    def steps(self) -> int:
        """Its length in raster steps."""
        return sum(block.steps for block in self.outline)

    def blocks(self, turn: LoopCounters) -> Sequence[Block]:
        """Return the blocks that it plays for one excitation.

        Args:
            turn: That excitation's counters.

        Raises:
            InputError: If they differ in length from the outline, or hold an `AnyDirection`.
        """
        blocks = self.outline if self.play is None else self.play(turn)
        if [block.steps for block in blocks] != [block.steps for block in self.outline]:
            raise PluginError(f"the module {self.name!r} plays blocks that differ in length from its outline.")
        if any(isinstance(block.gradient, AnyDirection) for block in blocks):
            raise PluginError(f"the module {self.name!r} plays an AnyDirection, which is for its outline only.")
        return blocks


@dataclass(frozen=True, eq=False)
class SequenceKernel:
    """What a sequence type plays for one excitation: the pulse, the readouts, and all between and after."""

    #: In playing order.
    modules: Sequence[Module]
    #: `(3,)`: the area from the pulse's centre to the kernel's end, if that is the same for every shot. The written
    #: file is then held to it.
    net_moment_per_m: FloatArray | None = None
    #: `(steps + 1,)`: for `limits.flow_compensation`, weights on a shot's points that the design brings to a sum of
    #: zero. Without it, that key is refused.
    first_moment_row: FloatArray | None = None

    __repr__ = brief_repr


#: The earlier names.
Slot = SequenceKernel
Turn = LoopCounters


def module_faults(module: Module, *, own: bool) -> Iterator[str]:
    """Yield what keeps a module from playing. `own` says that it is the sequence type's."""
    if module.every not in get_args(Every) or (own and module.every != "excitation"):
        yield f"has every = {module.every!r}; a module plugin can choose from {', '.join(get_args(Every))}"
    if (module.every == "train") != ((module.train_trs or 0) > 0):
        yield 'needs both or neither of every = "train" and train_trs'
    if module.repeats < 1 or (module.repeats > 1 and module.every not in ("scan", "end")):
        yield 'has repeats, which have to be 1 or more, and are for every = "scan" or "end"'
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
