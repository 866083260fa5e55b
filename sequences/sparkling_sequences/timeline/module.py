"""A module: one stretch of a sequence, and the turns at which it plays."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np

from sparkling_core import FloatArray
from sparkling_core._support.reprs import brief_repr
from sparkling_core.errors import PluginError
from sparkling_sequences.timeline.events import AnyDirection, Block, Waveform, in_3d

if TYPE_CHECKING:
    from sparkling_sequences.timeline.setup import Setup

#: In playing order. "file" is each part of a split sequence, and "scan" only the first. "tr" and "excitation"
#: are within the TR, in dummy scans too; the others come between TRs. "end" follows the last TR of the last part.
Every = Literal["file", "scan", "repetition", "train", "tr", "excitation", "end"]


@dataclass(frozen=True, eq=False)
class Shot:
    """A shot, with the ramps to its first gradient and from its last."""

    #: Its index in the trajectory.
    number: int
    #: `(points, dims)`: k on the edges of the gradient raster, in 1/m.
    k: FloatArray
    _setup: Setup
    #: Another shot, and the rotation `(3, 3)` by which its gradient is played in place of this one's.
    turned_from: tuple[Shot, FloatArray] | None = None

    __repr__ = brief_repr

    @cached_property
    def gradient(self) -> Waveform:
        """The gradient of the whole readout block, with both ramps."""
        if self.turned_from is not None:
            original, rotation = self.turned_from
            return Waveform(original.gradient.hz_per_m @ rotation.T, (original.gradient, rotation))
        steps, (up, down) = np.diff(in_3d(self.k), axis=0) / self._setup.raster_s, self._setup.ramps
        return Waveform(np.concatenate([up[:, None] * steps[0], steps, down[::-1, None] * steps[-1]]))

    @cached_property
    def start_per_m(self) -> FloatArray:
        """`(3,)`: where k has to be when that block starts."""
        return self._ramped(0, 1)

    @cached_property
    def end_per_m(self) -> FloatArray:
        """`(3,)`: where k is when it ends."""
        return self._ramped(-1, -2)

    @cached_property
    def sampled_per_m(self) -> FloatArray:
        """`(samples, dims)`: k at the ADC's times."""
        return self._setup.adc.sample(self.k)

    def _ramped(self, end: int, inner: int) -> FloatArray:
        k, setup = self.k, self._setup
        if self.turned_from is not None:
            original, rotation = self.turned_from
            echo, original_echo = (in_3d(shot.k[setup.protocol.echo_index]) for shot in (self, original))
            return np.asarray(echo + rotation @ (original._ramped(end, inner) - original_echo))
        return in_3d(k[end] + (k[end] - k[inner]) / setup.raster_s * setup.ramps[end].sum() * setup.raster_s)


@dataclass(frozen=True, eq=False)
class Turn:
    """One excitation. A module that plays less often is given the first excitation that follows it, or the last."""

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
    #: The blocks, with their gradients at their worst. TE, TR and the PNS budget follow from it.
    outline: Sequence[Block]
    #: Returns the blocks for one turn, each as long as in the outline. Without it, the outline plays.
    play: Callable[[Turn], Sequence[Block]] | None = None
    _: KW_ONLY
    #: How often it plays. "excitation" and "tr" are within the TR. "train", "repetition", "scan" and "file" (each part
    #: of a split sequence) come between TRs, and "end" after the last.
    every: Every = "excitation"
    #: With `every="train"`, the TRs that follow it. Each repetition starts a new train.
    train_trs: int | None = None
    #: With `every="end"`, how often it plays in a row.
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

    def blocks(self, turn: Turn) -> Sequence[Block]:
        """Return the blocks that it plays at a turn.

        Args:
            turn: The excitation that it belongs to.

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
class Slot:
    """What a sequence type plays for one excitation: the pulse, the readouts, and all between and after."""

    #: In playing order.
    modules: Sequence[Module]
    #: `(3,)`: the area from the pulse's centre to the slot's end, if that is the same for every shot. The written file
    #: is then held to it.
    net_moment_per_m: FloatArray | None = None
    #: `(steps + 1,)`: for `limits.flow_compensation`, weights on a shot's points that the design brings to a sum of
    #: zero. Without it, that key is refused.
    first_moment_row: FloatArray | None = None

    __repr__ = brief_repr
