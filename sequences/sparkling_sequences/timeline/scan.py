"""A timeline with its shots: every block of a scan, in playing order."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sparkling_core import Protocol, Trajectory
from sparkling_core.arrays import IntArray
from sparkling_sequences.labels import COUNTERS, FLAGS, MAX_COUNT
from sparkling_sequences.timeline.events import Block
from sparkling_sequences.timeline.module import Every, Module, Shot, Turn
from sparkling_sequences.timeline.timeline import Timeline

GOLDEN_FRACTION = (math.sqrt(5) - 1) / 2
#: The length of a block that only sets labels.
LABEL_STEPS = 10


class Cue(NamedTuple):
    """A module's turn to play."""

    module: Module
    turn: Turn


@dataclass(frozen=True, eq=False)
class Scan:
    """A trajectory, its timeline, and the order of its readouts. TRs count over all repetitions, without dummies."""

    trajectory: Trajectory
    timeline: Timeline

    @property
    def protocol(self) -> Protocol:
        return self.timeline.protocol

    @cached_property
    def shots_by_tr(self) -> IntArray:
        """The shot that each TR plays."""
        sequence, order = self.timeline.sequence, np.arange(self.protocol.readout.shots)
        if sequence.shot_order == "golden":
            order = np.argsort(np.argsort(order * GOLDEN_FRACTION % 1))
        elif sequence.shot_order == "random":
            order = np.random.default_rng(self.protocol.optimizer.seed).permutation(order)
        return np.tile(order, sequence.repetitions)

    @cached_property
    def encoding_steps(self) -> tuple[IntArray, IntArray]:
        """Each shot's LIN and PAR. They are unique and without gaps: in a stack by plane, and within each plane."""
        k = self.trajectory.k
        if k.shape[-1] == 3 and not np.ptp(k[..., 2], axis=1).any():
            _, partition, counts = np.unique(k[:, 0, 2], return_inverse=True, return_counts=True)
            if max(counts.max(), len(counts)) <= MAX_COUNT:
                rank = np.argsort(np.argsort(partition, kind="stable"))
                return rank - (counts.cumsum() - counts)[partition], partition
        partition, line = np.divmod(np.arange(len(k)), MAX_COUNT)
        return line, partition

    @cached_property
    def largest_counters(self) -> dict[str, int]:
        """The largest value of each counter among the imaging readouts."""
        timeline, (line, partition) = self.timeline, self.encoding_steps
        return {
            "LIN": int(line.max()),
            "PAR": int(partition.max()),
            "SLC": len(timeline.setup.slices) - 1,
            "ECO": len(timeline.shot_starts) - 1,
            "REP": timeline.sequence.repetitions - 1,
        }

    def starts_train(self, tr: int) -> bool:
        return tr % self.protocol.readout.shots % self.timeline.train_trs == 0

    def cues(self, trs: range) -> Iterator[list[Cue]]:
        """Yield what the file with these TRs plays, TR by TR. It has dummy scans of its own."""
        timeline, dummies = self.timeline, self.timeline.dummy_scans
        for count, tr in enumerate([trs.start] * dummies + list(trs)):
            number, dummy = int(self.shots_by_tr[tr]), count < dummies
            if not count or count > dummies:
                shot = Shot(number, self.trajectory.k[number], timeline.setup)
            repetition, place = divmod(tr, self.protocol.readout.shots)
            turns = timeline.turns(shot, count, repetition, place, dummy=dummy)
            due: dict[Every, bool] = {
                "file": not count,
                "scan": not count and not tr,
                "repetition": not dummy and not place,
                "train": count % timeline.train_trs == 0 if dummy else self.starts_train(tr),
                "tr": True,
            }
            ahead = [Cue(module, turns[0]) for scope in due if due[scope] for module in timeline.every(scope)]
            yield ahead + [Cue(module, turn) for turn in turns for module in timeline.every("excitation")]
        for module in timeline.every("end") if trs.stop == len(self.shots_by_tr) else ():
            for repeat in range(module.repeats):
                yield [Cue(module, replace(turns[-1], repeat=repeat, dummy=repeat < module.dummies))]

    def steps(self, trs: range) -> int:
        """Return the length of the file with these TRs."""
        waits = self.timeline.tr_wait_steps * (self.timeline.dummy_scans + len(trs))
        return LABEL_STEPS + waits + sum(cue.module.steps for cues in self.cues(trs) for cue in cues)

    def blocks(self, trs: range) -> Iterator[list[tuple[Block, Turn]]]:
        """Yield that file's blocks, TR by TR, with their waits and labels. The first sets every label to 0."""
        timeline, labels = self.timeline, dict.fromkeys(self._labels, 0)
        for count, cues in enumerate(self.cues(trs)):
            played, echo = [] if count else [(Block(LABEL_STEPS, labels=dict(labels)), cues[0].turn)], 0
            for index, (module, turn) in enumerate(cues, 1):
                for block in module.blocks(turn):
                    if block.window is not None and turn.dummy and module.every not in ("file", "scan"):
                        block = replace(block, window=None, labels={})
                    elif block.window is not None:
                        stated = {**(self._counters(turn, echo) if block.is_imaging else {}), **block.labels}
                        stale = {label: 0 for label, value in labels.items() if value and label not in stated}
                        block, echo = replace(block, labels=stated | stale), echo + block.is_imaging
                    labels.update(block.labels)
                    played.append((block, turn))
                if module.every != "end" and (index == len(cues) or cues[index].turn is not turn):
                    block, echo = played[-1][0], 0
                    played[-1] = replace(block, steps=block.steps + timeline.wait_after(turn.slot)), turn
            yield [(block, turn) for block, turn in played if block.steps]

    @cached_property
    def _used_counters(self) -> list[str]:
        return [label for label, largest in self.largest_counters.items() if label == "LIN" or largest]

    @property
    def _labels(self) -> list[str]:
        used = {label for module in self.timeline.modules for block in module.outline for label in block.labels}
        return [label for label in (*COUNTERS, *FLAGS) if label in used or label in self._used_counters]

    def _counters(self, turn: Turn, echo: int) -> dict[str, int]:
        line, partition = (int(steps[turn.shot.number]) for steps in self.encoding_steps)
        values = {"LIN": line, "PAR": partition, "SLC": turn.slice, "ECO": echo, "REP": turn.repetition}
        return {label: values[label] for label in self._used_counters}
