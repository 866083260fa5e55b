"""A timeline with its shots: every block of a scan, in playing order."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sparkling_core import FloatArray, Protocol, Trajectory
from sparkling_core.toolkit import BoolArray, IntArray
from sparkling_sequences.blocks.events import LABEL_STEPS, Block
from sparkling_sequences.blocks.module import Every, LoopCounters, Module
from sparkling_sequences.blocks.readout import Shot
from sparkling_sequences.blocks.setup import Setup
from sparkling_sequences.export.line_order import filled_around_middle, line_order
from sparkling_sequences.export.rotations import Rotations, find_rotations
from sparkling_sequences.fat import is_proton
from sparkling_sequences.labels import COUNTERS, FLAGS, MAX_COUNT
from sparkling_sequences.planning.interfaces import ExportOptions
from sparkling_sequences.planning.timeline import Timeline

GOLDEN_FRACTION = (math.sqrt(5) - 1) / 2
#: A module, and the counters that it plays with.
ScheduledModule = tuple[Module, LoopCounters]


@dataclass(frozen=True, eq=False)
class Scan:
    """A trajectory, its timeline, and the order of its readouts.

    TRs count over all repetitions, without the dummy scans that open a file, and with those that fill up a train.
    """

    trajectory: Trajectory
    timeline: Timeline

    @property
    def protocol(self) -> Protocol:
        return self.timeline.protocol

    @cached_property
    def follows_lines(self) -> bool:
        """Whether the lines of a Cartesian centre are in sequence along an inversion train."""
        timeline = self.timeline
        inverted = timeline.inversion_steps is not None and self.protocol.readout.shots > 1
        return inverted and timeline.sequence.shot_order == "sequential" and bool(self.trajectory.cartesian_centre)

    @cached_property
    def has_data(self) -> BoolArray:
        """For each TR of one average, whether it is more than a dummy scan that fills up a train."""
        if self.follows_lines:
            return filled_around_middle(self.protocol.readout.shots, self.timeline.train_trs).ravel()
        return np.arange(self.timeline.average_trs) < self.protocol.readout.shots

    @cached_property
    def shots_by_tr(self) -> IntArray:
        """The shot that each TR plays. What fills up a train plays the last one again."""
        timeline, readout = self.timeline, self.protocol.readout
        sequence, order = timeline.sequence, np.arange(readout.shots)
        if sequence.shot_order == "golden":
            order = np.argsort(np.argsort(order * GOLDEN_FRACTION % 1))
        elif sequence.shot_order == "random":
            order = np.random.default_rng(self.protocol.optimizer.seed).permutation(order)
        orders = np.tile(order, (readout.frames, 1))
        if self.follows_lines and (centre := self.trajectory.cartesian_centre):
            filled = self.has_data.reshape(-1, timeline.train_trs)
            orders = np.array([line_order(lines, filled) for lines in centre.lines])
        orders = np.tile(orders[:, self.has_data.cumsum() - 1], sequence.averages)
        frames = np.arange(timeline.repetitions) % readout.frames
        return np.asarray(frames[:, None] * readout.shots + orders[frames]).ravel()

    def tr_after(self, shots: int) -> int:
        """Return the TR that starts the next train, once that many have had data in whole trains."""
        averages, left = divmod(shots, self.protocol.readout.shots)
        return averages * self.timeline.average_trs + left

    @cached_property
    def encoding_steps(self) -> tuple[IntArray, IntArray]:
        """Each shot's LIN and PAR, within its frame."""
        line, partition = np.hstack([_numbered(k) for k in np.split(self.trajectory.k, self.protocol.readout.frames)])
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
            "REP": timeline.repetitions - 1,
            "AVG": timeline.sequence.averages - 1,
        }

    @cached_property
    def rotations(self) -> Rotations:
        """The shots that the file holds as rotations of others."""
        return find_rotations(self.trajectory.k, self.protocol) if ExportOptions.of(self.protocol).rotations else {}

    @property
    def pulseq_version(self) -> str:
        """That of all its files."""
        return "1.5.1" if self.rotations else ExportOptions.of(self.protocol).version_for(self.protocol.hardware)

    @cached_property
    def shapes(self) -> list[set[int]]:
        """For each shot, a hash of each shape that the file holds for it. Equal values along an axis share one."""
        k = self.trajectory.k
        own = [{hash(axis.tobytes()) for axis in shot.T if axis[0] != axis[-1] or np.ptp(axis)} for shot in k]
        return [own[self.rotations[number][0] if number in self.rotations else number] for number in range(len(k))]

    def schedule(self, trs: range) -> Iterator[list[ScheduledModule]]:
        """Yield what the file with these TRs plays, TR by TR. It has dummy scans of its own."""
        timeline, dummies = self.timeline, self.timeline.dummy_scans
        for count, tr in enumerate([trs.start] * dummies + list(trs)):
            number, opening = int(self.shots_by_tr[tr]), count < dummies
            if not count or count > dummies:
                shot = self._shot(number)
            repetition, place = divmod(tr, timeline.average_trs * timeline.sequence.averages)
            dummy = opening or not self.has_data[place % timeline.average_trs]
            loops = timeline.loop_counters(shot, count, repetition, place, dummy=dummy)
            due: dict[Every, bool] = {
                "file": not count,
                "scan": not count and not tr,
                "repetition": not dummy and not place,
                "train": (count if opening else tr) % timeline.train_trs == 0,
                "tr": True,
            }
            modules = (module for scope in due if due[scope] for module in timeline.every(scope))
            ahead = [each for module in modules for each in _repeated(module, loops[0])]
            yield ahead + [(module, loop) for loop in loops for module in timeline.every("excitation")]
        for module in timeline.every("end") if trs.stop == len(self.shots_by_tr) else ():
            yield from ([each] for each in _repeated(module, replace(loops[-1], dummy=bool(module.dummies))))

    def steps(self, trs: range) -> float:
        """Return the length of the file with these TRs."""
        timeline, modules = self.timeline, (module for scheduled in self.schedule(trs) for module, _ in scheduled)
        waits = timeline.tr_wait_steps * (timeline.dummy_scans + len(trs))
        return timeline.setup.gap_steps + LABEL_STEPS + waits + timeline.span_steps(modules)

    def blocks(self, trs: range) -> Iterator[list[tuple[Block, LoopCounters]]]:
        """Yield that file's blocks, TR by TR, with their waits and labels. The first sets every label to 0."""
        timeline, segmented = self.timeline, bool(self.timeline.setup.gap_steps)
        used = {label for module in timeline.modules for block in module.outline for label in block.labels}
        labels = {label: 0 for label in (*COUNTERS, *FLAGS) if label in used or label in self._used_counters}
        opening = Block(LABEL_STEPS, labels=dict(labels), starts_segment=segmented)
        for count, scheduled in enumerate(self.schedule(trs)):
            played, echo = [] if count else [(opening, scheduled[0][1])], 0
            for index, (module, loop) in enumerate(scheduled, 1):
                starting = timeline.starts_segment(module)
                is_silent = loop.dummy and (module.dummies or module.every not in ("file", "scan"))
                for block in module.blocks(loop):
                    if starting and block.steps:
                        block, starting = replace(block, starts_segment=True), False
                    if block.window is not None and is_silent:
                        block = replace(block, window=None, labels={})
                    elif block.window is not None:
                        current = {**(self._counters(loop, echo) if block.is_imaging else {}), **block.labels}
                        stale = {label: 0 for label, value in labels.items() if value and label not in current}
                        block, echo = replace(block, labels=current | stale), echo + block.is_imaging
                    labels.update(block.labels)
                    played.append((block, loop))
                if module.every == "excitation" and (index == len(scheduled) or scheduled[index][1] is not loop):
                    # Between the instances of a segment, only a pure delay may change its length.
                    block, echo = Block(0) if segmented else played.pop()[0], 0
                    played.append((replace(block, steps=block.steps + timeline.wait_after(loop.slot)), loop))
            yield [(block, loop) for block, loop in played if block.steps]

    def _shot(self, number: int) -> Shot:
        k, setup = self.trajectory.k, self.timeline.setup
        if number not in self.rotations:
            return Shot(number, k[number], setup)
        original, rotation = self.rotations[number]
        return Shot(number, k[number], setup, (Shot(original, k[original], setup), rotation))

    @cached_property
    def _used_counters(self) -> list[str]:
        return [label for label, largest in self.largest_counters.items() if label == "LIN" or largest]

    def _counters(self, loop: LoopCounters, echo: int) -> dict[str, int]:
        line, partition = (int(steps[loop.shot.number]) for steps in self.encoding_steps)
        values = {"LIN": line, "PAR": partition, "SLC": loop.slice, "ECO": echo}
        values |= {"REP": loop.repetition, "AVG": loop.average}
        return {label: values[label] for label in self._used_counters}


def _repeated(module: Module, loop: LoopCounters) -> list[ScheduledModule]:
    if module.repeats == 1:
        return [(module, loop)]
    return [(module, replace(loop, repeat=n, dummy=n < module.dummies)) for n in range(module.repeats)]


def _numbered(k: FloatArray) -> IntArray:
    """Return LIN and PAR `(2, shots)`, unique and without gaps: in a stack by plane, and within each plane."""
    if k.shape[-1] == 3 and not np.ptp(k[..., 2], axis=1).any():
        _, partition, counts = np.unique(k[:, 0, 2], return_inverse=True, return_counts=True)
        if max(counts.max(), len(counts)) <= MAX_COUNT:
            rank = np.argsort(np.argsort(partition, kind="stable"))
            return np.stack([rank - (counts.cumsum() - counts)[partition], partition])
    return np.stack(np.divmod(np.arange(len(k)), MAX_COUNT)[::-1])


def scan_definitions(scan: Scan) -> dict[str, Any]:
    """TE is left out on purpose: defining it has stopped scans. Along z, a 2D scan's FOV covers all its slices."""
    protocol, slices = scan.protocol, scan.timeline.setup.slices
    definitions: dict[str, Any] = {
        "Name": re.sub(r"[^A-Za-z0-9_.+-]", "_", scan.timeline.sequence.title),
        "FOV": [*protocol.geometry.fov_m.tolist(), slices.extent_m][:3],
    }
    # These switch Siemens' interpreter to its 2D mode, so a volume must not have them.
    if protocol.geometry.dims == 2:
        definitions["SlicePositions"] = slices.positions_m.tolist()
        definitions |= {"SliceThickness": slices.thickness_m, "SliceGap": slices.gap_m}
    if centre := scan.trajectory.cartesian_centre:  # It tells `merge` where the sensitivities can come from.
        definitions["CartesianCentre"] = [round(centre.core_radius_per_m, 6), round(centre.half_s, 9)]
    return definitions | readout_definitions(scan.timeline.setup)


def readout_definitions(setup: Setup) -> dict[str, Any]:
    """Return those that any sequence with these readouts needs."""
    protocol, definitions = setup.protocol, dict[str, Any]()
    if protocol.geometry.offset_mm:  # No interpreter acts on it. It tells `merge` where to centre the image.
        definitions["ReconShift"] = (protocol.geometry.shift_m * protocol.hardware.axis_signs + 0.0).tolist()
    if setup.adc.segments > 1:
        definitions["MaxAdcSegmentLength"] = setup.adc.segment_samples
    if protocol.readout.nucleus and not is_proton(protocol.hardware):  # Without it, Hz/m would be read as a proton's.
        definitions["GyromagneticRatio"] = round(protocol.hardware.gamma_hz_per_t)
    if protocol.limits.per_axis:
        definitions["GradientLimits"] = "per-axis"
    return definitions
