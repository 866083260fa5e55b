"""A module: one stretch of a sequence, and the turns at which it plays."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np

from sparkling_core import FloatArray, InputError
from sparkling_sequences.timeline.events import AnyDirection, Block, Waveform, in_3d

if TYPE_CHECKING:
    from sparkling_sequences.timeline.setup import Setup

#: In playing order. "file" is each part of a split sequence, and "scan" only the first. "tr" and "excitation"
#: are within the TR, in dummy scans too; the others come between TRs. "end" follows the last TR of the last part.
Every = Literal["file", "scan", "repetition", "train", "tr", "excitation", "end"]


@dataclass(frozen=True, eq=False)
class Shot:
    """A shot, with the ramps to its first gradient and from its last."""

    number: int
    #: `(points, dims)` in 1/m.
    k: FloatArray
    _setup: Setup
    #: Another shot, and the rotation `(3, 3)` by which its gradient is played in place of this one's.
    turned_from: tuple[Shot, FloatArray] | None = None

    @cached_property
    def gradient(self) -> Waveform:
        """All of the readout block."""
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

    shot: Shot
    #: TRs before this one in the file, dummy scans included.
    tr: int = 0
    repetition: int = 0
    #: TRs before this one in its repetition.
    place: int = 0
    #: Whether it is a dummy scan, from whose blocks the ADC is removed. Such scans also fill up a short train.
    dummy: bool = False
    #: Excitations before this one in the TR.
    slot: int = 0
    #: The slice's number, from the lowest z, and its middle.
    slice: int = 0
    position_m: float = 0.0
    #: For a module with `repeats`: how many of them have come before.
    repeat: int = 0
    #: How often its shot has been played in this repetition before.
    average: int = 0


@dataclass(frozen=True, eq=False)
class Module:
    """Blocks that take the same time whenever they play.

    Attributes:
        name: Shown in messages and plots.
        outline: The blocks, with their gradients at their worst. TE, TR and the PNS budget follow from it.
        play: Returns the blocks for one turn, each as long as in the outline. Without it, the outline plays.
        every: How often it plays.
        train_trs: With `every="train"`, the TRs that follow it. Each repetition starts a new train.
        repeats: With `every="end"`, how often it plays in a row.
        dummies: How many of those come first as dummy scans.
        note: What the summary says of it.
        warning: What the user should know before scanning.
    """

    name: str
    outline: Sequence[Block]
    play: Callable[[Turn], Sequence[Block]] | None = None
    _: KW_ONLY
    every: Every = "excitation"
    train_trs: int | None = None
    repeats: int = 1
    dummies: int = 0
    note: str = ""
    warning: str = ""

    @cached_property
    def steps(self) -> int:
        return sum(block.steps for block in self.outline)

    def blocks(self, turn: Turn) -> Sequence[Block]:
        """Return what it plays at a turn."""
        blocks = self.outline if self.play is None else self.play(turn)
        if [block.steps for block in blocks] != [block.steps for block in self.outline]:
            raise InputError(f"the module {self.name!r} plays blocks that differ in length from its outline.")
        if any(isinstance(block.gradient, AnyDirection) for block in blocks):
            raise InputError(f"the module {self.name!r} plays an AnyDirection, which is for its outline only.")
        return blocks


@dataclass(frozen=True, eq=False)
class Slot:
    """What a sequence type plays for one excitation: the pulse, the readouts, and all between and after."""

    modules: Sequence[Module]
    #: `(3,)`: the area from the pulse's centre to the slot's end, if that is the same for every shot.
    net_moment_per_m: FloatArray | None = None
    #: For `limits.flow_compensation`: weights on a shot's points that the design brings to a sum of zero.
    first_moment_row: FloatArray | None = None
