"""A Pulseq file as a stream of blocks."""

import hashlib
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from sparkling_core import InputError
from sparkling_core.toolkit import IntArray, error_context, read_bytes
from sparkling_sequences.pulseq.events import NS, Gradient, PlayedBlock
from sparkling_sequences.pulseq.extensions import Extensions
from sparkling_sequences.pulseq.sections import Sections
from sparkling_sequences.pulseq.strictness import MAX_INTEGER, layout_faults
from sparkling_sequences.pulseq.tables import MAX_SEQUENCE_S, EventTables
from sparkling_sequences.pulseq.uses import PulseUses

MAX_FILE_BYTES = 2_000_000_000
MAX_GAP_S = 0.01
#: The rasters in ns, which a file defines from version 1.4 on, and which were fixed before.
_RASTERS = {"BlockDurationRaster": 10_000, "GradientRasterTime": 10_000, "RadiofrequencyRasterTime": 1000}


class PulseqFile:
    """A reader for anyone's Pulseq file of version 1.2 to 1.5, which yields its blocks as they are played.

    Args:
        path: The `.seq` file.
        pulse_uses: What the pulses with some flip angles in degrees are for, as in `{120: "refocusing"}`. Default: what
            the file says, or before version 1.5 a guess.
        segment_gap_us: Each block that sets the label TRID starts this much late, as on GE's interpreter. Default: what
            the file defines as `SegmentGap`, or 0.

    Raises:
        InputError: On opening or while it is read, if the file is truncated or of another kind.
    """

    def __init__(
        self, path: str | Path, pulse_uses: Mapping[float, str] | None = None, *, segment_gap_us: float | None = None
    ) -> None:
        if segment_gap_us is not None and not 0 <= segment_gap_us <= 1e6 * MAX_GAP_S:
            raise InputError(f"segment_gap_us = {segment_gap_us:g} should be from 0 to {1e6 * MAX_GAP_S:g}.")
        #: Where the file is.
        self.path = Path(path)
        self._given_uses = pulse_uses or {}
        #: What the pulses were taken to be for, in the latest pass over the blocks.
        self.uses = PulseUses(self._given_uses)
        data = read_bytes(self.path, max_bytes=MAX_FILE_BYTES)
        #: Its size.
        self.size_bytes = len(data)
        with self._reading():
            self._sections = sections = Sections(data)
            #: The format's major and minor version, such as `(1, 4)`; and its third number.
            self.version, self.revision = self._version(data)
            #: The hash that the file states, and that of its bytes; None if it is not signed.
            self.signature, self.digest = self._signatures()
            if "SIGNATURE" not in sections and not data.endswith(b"\n"):
                raise InputError("is truncated: it ends in the middle of a line.")
            #: The words of each definition, by its name.
            self.definitions = {words[0]: words[1:] for words in sections.rows("DEFINITIONS")}
            self.block_raster, self.gradient_raster, self.rf_raster = map(self._raster, _RASTERS)
            self._blocks = sections.integers("BLOCKS", (8,) if self.version >= (1, 4) else (8, 7))
            self._events = EventTables(sections, self.version[1], self.gradient_raster, self.rf_raster)
            self.extensions = Extensions(sections.rows("EXTENSIONS"))
            if self._blocks.min() < 0:
                raise InputError("has a block with a negative number.")
            self._events.require_defined(self._blocks)
            self._steps = self._blocks[:, 1] if self.version >= (1, 4) else self._implied_steps()
            #: What the file defines as `GyromagneticRatio`, or None.
            self.gamma_hz_per_t = self._defined("GyromagneticRatio", 1e6, 5e7, "Hz/T")
            #: What it defines as `SegmentGap`, or None.
            self.stated_gap_s = self._defined("SegmentGap", 0, MAX_GAP_S, "s")
            #: The gap in use, in ns.
            self.segment_gap = round((self.stated_gap_s or 0) / NS if segment_gap_us is None else segment_gap_us * 1e3)
            self._segments = self.extensions.segments(np.unique(self._blocks[:, 7]).tolist())
            #: How many blocks set a TRID.
            self.segment_count = int(np.isin(self._blocks[:, 7], list(self._segments)).sum())
            blocks_s = float(self._steps.sum(dtype=float)) * self.block_raster * NS
            #: The time that it takes, with those gaps and without waits for triggers.
            self.duration_s = blocks_s + self.segment_count * self.segment_gap * NS
            self._require_duration(blocks_s + self.segment_count * (self.stated_gap_s or 0))

    def __repr__(self) -> str:
        version = "{}.{}.{}".format(*self.version, self.revision)
        return f"<PulseqFile {self.path.name}: version {version}, {len(self._blocks)} blocks, {self.duration_s:g} s>"

    def blocks(self) -> Iterator[PlayedBlock]:
        """Yield the blocks in playing order, with their labels, rotations and the gaps between segments."""
        with self._reading():
            # Blocks that take no time, such as a lone label, do not part the gradients on their two sides.
            before, waiting = None, list[PlayedBlock]()
            for block in self._written_blocks():
                if block.duration and waiting:
                    yield from (_with_edges(before, waiting[0], block), *waiting[1:])
                    before, waiting = waiting[0], []
                waiting.append(block)
            yield from (_with_edges(before, waiting[0], None), *waiting[1:])

    def parser_faults(self) -> list[str]:
        """Return what the interpreters' parser refuses or reads otherwise, after a pass over `blocks`."""
        faults = [*layout_faults(self._sections, self._events.columns), *self.extensions.faults, *self._events.faults]
        if self.version >= (1, 4) and not self.definitions.get("AdcRasterTime"):
            faults.append("an interpreter refuses a file that does not define AdcRasterTime")
        if self._blocks.max() > MAX_INTEGER:
            faults.append("a number in [BLOCKS] overflows an interpreter's 32 bits")
        return faults

    @contextmanager
    def _reading(self) -> Iterator[None]:
        with error_context(self.path):
            try:
                yield
            except KeyError as error:
                raise InputError(f"is truncated or damaged: {error.args[0]!r} is missing.") from error
            except (ValueError, IndexError, OverflowError) as error:
                raise InputError(f"is truncated or damaged: {error}") from error

    def _version(self, data: bytes) -> tuple[tuple[int, int], int]:
        if "VERSION" not in self._sections:
            if self.path.suffix.lower() == ".bseq" or b"pulseq\x02" in data[:16]:
                remedy = "Write it as text, a .seq."
                raise InputError("is a binary Pulseq file (.bseq), which cannot be read.", remedy=remedy)
            if "BLOCKS" in self._sections:
                raise InputError("has no [VERSION] section, as before Pulseq 1.2. From 1.2 to 1.5 can be read.")
            raise InputError("is not a Pulseq file: it has no [VERSION] section.")
        written = {words[0]: words[1] for words in self._sections.rows("VERSION")}
        if not (1, 2) <= (version := (int(written["major"]), int(written["minor"]))) <= (1, 5):
            raise InputError("has Pulseq version {}.{}; from 1.2 to 1.5 can be read.".format(*version))
        digits = re.match("[0-9]+", written.get("revision", ""))  # Some writers put letters after it, as in 2post1.
        return version, int(digits[0]) if digits else 0

    def _defined(self, name: str, least: float, most: float, unit: str) -> float | None:
        if name not in self.definitions:
            return None
        text = " ".join(self.definitions[name])
        with suppress(ValueError):
            if least <= float(text) <= most:
                return float(text)
        raise InputError(f"defines {name} as {text!r:.40}. It should be one number from {least:g} to {most:g} {unit}.")

    def _raster(self, name: str) -> int:
        if self.version < (1, 4):
            return _RASTERS[name]
        if not 1 <= (raster := round(float(self.definitions[name][0]) / NS)) <= 1e6:
            raise InputError(f"defines {name} outside the range from 1 ns to 1 ms.")
        return raster

    def _implied_steps(self) -> IntArray:
        """Before version 1.4, a block names a delay in place of its duration, and lasts until all has ended."""
        kinds, kind_of_block = np.unique(self._blocks[:, 1:], axis=0, return_inverse=True)
        ends = []
        for delay, *events in kinds.tolist():
            block = self._block(0, 0, 0, events, {}, None, self._events.gradient)
            parts = (block.pulse, block.adc, *block.gradients, *block.triggers)
            delay_ns = self._events.rows["DELAYS"][delay]["delay"] * 1e3 if delay else 0
            ends.append(max([0, delay_ns, *(part.end for part in parts if part is not None)]))
        return np.asarray(np.ceil(np.array(ends) / self.block_raster).astype(np.int64)[kind_of_block.ravel()])

    def _require_duration(self, duration_s: float) -> None:
        if duration_s > MAX_SEQUENCE_S:
            raise InputError("has a block that lasts for months.")
        written = float(self.definitions.get("TotalDuration", [0])[0])
        # Before version 1.4, the written duration has dead times that the blocks do not.
        if self.signature is None and self.version >= (1, 4) and duration_s < written * (1 - 1e-5):
            raise InputError(f"is truncated: it has {duration_s:g} s of the {written:g} s that it defines.")

    def _signatures(self) -> tuple[str | None, str | None]:
        written = {words[0]: words[1].lower() for words in self._sections.rows("SIGNATURE") if len(words) > 1}
        if "Hash" not in written:
            return None, None
        text = self._sections.before("SIGNATURE")
        hasher = hashlib.new(written.get("Type", "md5"), text, usedforsecurity=False)
        digest = hasher.hexdigest()
        hasher.update(self._sections.between(len(text), len(text) + 2).partition(b"[")[0])
        if hasher.hexdigest() == written["Hash"]:  # Some writers, such as JEMRIS, sign the last line end too.
            digest = written["Hash"]
        if len(written["Hash"]) < len(digest):
            raise InputError("is truncated: it ends in the middle of its signature.")
        return written["Hash"], digest

    def _written_blocks(self) -> Iterator[PlayedBlock]:
        start, labels, self.uses = 0, dict[str, int](), PulseUses(self._given_uses)
        gradient = self._events.gradient_reader(self._blocks)
        for index, row in enumerate(self._blocks):
            number, _, *events = row.tolist()
            if (segment := self._segments.get(events[-1])) is not None:
                start += self.segment_gap
            duration = int(self._steps[index]) * self.block_raster
            block = self._block(number, start, duration, events, labels, segment, gradient)
            if block.pulse is not None:
                block = replace(block, pulse=self.uses.of(block, block.pulse, off_resonance=self._off_resonance(index)))
            if block.adc is not None:
                self.uses.see_adc()
            yield block
            start, labels = start + block.duration, block.labels

    def _block(
        self, number: int, start: int, duration: int, events: list[int], labels: dict[str, int], segment: int | None,
        gradient: Callable[[int], Gradient | None],
    ) -> PlayedBlock:  # fmt: skip
        (pulse, *axes, adc, extension), tables = events, self._events
        return PlayedBlock(
            number,
            start,
            duration,
            tables.pulse(pulse) if pulse else None,
            tuple(gradient(axis) if axis else None for axis in axes),
            tables.adc(adc) if adc else None,
            *self.extensions.apply(extension, labels),
            segment,
        )

    def _off_resonance(self, index: int) -> bool:
        """Whether a block's pulse has an offset, and one with another offset comes before any ADC."""
        if not any(offset := self._events.offset(int(self._blocks[index, 2]))) or self._blocks[index, 6]:
            return False
        later = self._pulses_and_adcs[np.searchsorted(self._pulses_and_adcs, index, "right") :]
        following = int(self._blocks[later[0], 2]) if len(later) else 0
        return bool(following) and self._events.offset(following) != offset

    @cached_property
    def _pulses_and_adcs(self) -> IntArray:
        return np.flatnonzero(self._blocks[:, 2] | self._blocks[:, 6])


def _with_edges(before: PlayedBlock | None, block: PlayedBlock, after: PlayedBlock | None) -> PlayedBlock:
    """Fill in the edges that a version 1.4 shape leaves to its neighbours."""
    if all(gradient is None or gradient.edges_stated for gradient in block.gradients):
        return block
    gradients = list(block.gradients)
    for axis, gradient in enumerate(gradients):
        if gradient is not None and not gradient.edges_stated:
            first = _joint(before, block, axis) if gradient.start == 0 else 0.0
            last = _joint(block, after, axis) if gradient.end == block.duration else 0.0
            if first or last:
                gradients[axis] = replace(gradient, values=np.concatenate([[first], gradient.values[1:-1], [last]]))
    return replace(block, gradients=tuple(gradients))


def _joint(before: PlayedBlock | None, after: PlayedBlock | None, axis: int) -> float:
    """Return the gradient between two blocks: what either states, or else the mean of the samples beside it."""
    if before is None or after is None or after.start > before.start + before.duration:
        return 0.0
    left, right = before.gradients[axis], after.gradients[axis]
    if left is None or right is None or left.end != before.duration or right.start != 0:
        return 0.0
    if left.edges_stated or right.edges_stated:
        return float(left.values[-1] if left.edges_stated else right.values[0])
    return float(left.values[-2] + right.values[1]) / 2
