"""Segments, which the label TRID starts. GE's interpreter plays each as a scaled copy of its first instance."""

from dataclasses import replace

import numpy as np

from sparkling_core import Finding, FloatArray, Place
from sparkling_sequences.checks.instances import FirstInstance
from sparkling_sequences.checks.interface import Check, Inspection, Scanner
from sparkling_sequences.checks.worst import Faults, place
from sparkling_sequences.pulseq.events import PlayedBlock
from sparkling_sequences.pulseq.file import PulseqFile

#: In Hz/m: what a writer's arithmetic may leave of zero.
ZERO = 1.0
#: Rotation matrices differ by less than this if their quaternions agree to six digits.
SAME_ROTATION = 1e-5
DROPPED_TRIGGERS = "the interpreter drops every trigger but a wait for physio1"


class SegmentCheck(Check):
    """One TRID holds one set of shapes. Where segments are played, their ends, rotations and triggers too."""

    name = "segments"
    rank = 4

    def inspect(self, file: PulseqFile, scanner: Scanner) -> Inspection:
        return _SegmentInspection(file, scanner)


class _SegmentInspection(Inspection):
    def __init__(self, file: PulseqFile, scanner: Scanner) -> None:
        self._file, self._hardware = file, scanner.hardware
        self._played_in_segments = scanner.hardware.segment_gap_us is not None
        self._faults, self._doubts = Faults("segments"), Faults("segments")
        self._firsts: dict[int, FirstInstance] = {}
        #: The instance that is being played: its first block, its length so far, and its last block that takes time.
        self._head: PlayedBlock | None = None
        self._count = 0
        self._latest: PlayedBlock | None = None
        #: Its rotation, and the first of its blocks without one that has a gradient on each axis.
        self._rotation: FloatArray | None = None
        self._unrotated: dict[int, PlayedBlock] = {}

    def see(self, block: PlayedBlock) -> None:
        if block.segment is not None:
            self._close()
            self._head, self._count, self._latest, self._rotation, self._unrotated = block, 0, None, None, {}
            self._first = self._firsts.setdefault(block.segment, FirstInstance(block.number))
        if self._head is None:
            if self._played_in_segments and not self._faults.count:
                self._faults.add(place(block), "the file does not start with a TRID label, which the interpreter needs")
            return
        if fault := self._first.compare(self._count, block):
            self._differs(place(block), fault)
        self._count += 1
        if self._played_in_segments:
            self._see_rotation(block)
            if any(not (trigger.waits and trigger.channel == 1) for trigger in block.triggers):
                self._faults.add(place(block), DROPPED_TRIGGERS)
            if block.duration:
                if self._latest is None:
                    self._require_rest(block, at_start=True)
                self._latest = block

    def findings(self) -> list[Finding]:
        self._close()
        self._head = None
        if not (self._played_in_segments or self._firsts):
            return [Finding("segments", "passed", note="the file has none, and the interpreter needs none")]
        for number, first in self._firsts.items():
            if first.started_at_zero:
                note = f"a shape is all zero in the first instance of TRID {number}, so the interpreter may not find it"
                self._doubts.add(Place(block=first.number), note)
        timed_s, gap_us = self._file.stated_gap_s, self._hardware.segment_gap_us or 0
        if timed_s is not None and abs(1e6 * timed_s - gap_us) > 1e-3:
            note = f"the file is timed for gaps of {1e6 * timed_s:g} µs, and the scanner's are {gap_us:g}"
            self._doubts.add(Place(), note)
        if self._doubts.count and not self._faults.count:
            return [replace(self._doubts.finding(), status="warning")]
        return [self._faults.finding()]

    def _differs(self, where: Place, fault: str) -> None:
        trid = self._head and self._head.segment
        self._faults.add(where, f"TRID {trid} {fault} than in its first instance, from block {self._first.number}")

    def _close(self) -> None:
        if self._head is None:
            return
        if (expected := self._first.close()) != self._count:
            self._differs(place(self._head), f"has {'more' if self._count > expected else 'fewer'} blocks")
        if self._latest is not None:
            self._require_rest(self._latest, at_start=False)
        for axis, block in self._unrotated.items() if self._rotation is not None else ():
            if abs(self._rotation[:, axis] - np.eye(3)[axis]).max() > SAME_ROTATION:  # type: ignore[index]
                note = f"the segment's rotation would also turn this block's {'xyz'[axis]} gradient, which has none"
                self._faults.add(place(block), note)

    def _see_rotation(self, block: PlayedBlock) -> None:
        rotation = block.rotation
        if rotation is not None and rotation is self._rotation:
            return
        if rotation is None or abs(rotation - np.eye(3)).max() < SAME_ROTATION:
            for axis, gradient in enumerate(block.gradients):
                if gradient is not None and axis not in self._unrotated and gradient.peak:
                    self._unrotated[axis] = block
        elif self._rotation is None:
            self._rotation = rotation
        elif abs(rotation - self._rotation).max() > SAME_ROTATION:
            note = "a segment has a second rotation, and the interpreter applies one to all of it"
            self._faults.add(place(block), note)

    def _require_rest(self, block: PlayedBlock, *, at_start: bool) -> None:
        hardware, time = self._hardware, 0 if at_start else block.duration
        half_step = hardware.slew_t_per_m_per_s * hardware.raster_s / 2 * hardware.gamma_hz_per_t
        for name, gradient in zip("xyz", block.gradients, strict=True):
            if gradient is not None and (gradient.start if at_start else gradient.end) == time:
                outermost = [0, 1] if at_start else [-1, -2]
                edge, sample = abs(gradient.values[outermost]) if len(gradient.values) > 1 else (0, 0)
                # Where the file does not state the edge, zero has to be within reach of the nearest sample.
                if edge > ZERO or (not gradient.edges_stated and sample > half_step):
                    note = f"the {name} gradient is not zero at a segment's {'start' if at_start else 'end'}"
                    self._faults.add(place(block, time), note)
