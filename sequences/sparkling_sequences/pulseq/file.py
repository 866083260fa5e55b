"""A Pulseq file as a stream of blocks. Shapes are decoded when they are played, and few are kept."""

import hashlib
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from sparkling_core import FloatArray, InputError
from sparkling_core.arrays import IntArray
from sparkling_core.errors import blaming
from sparkling_core.reading import read_bytes
from sparkling_sequences.pulseq.events import NS, AdcEvent, Envelope, Gradient, PlayedBlock, PlayedPulse
from sparkling_sequences.pulseq.extensions import Extensions
from sparkling_sequences.pulseq.sections import Sections

MAX_FILE_BYTES = 2_000_000_000
#: No gradient event, and no block, of a real sequence comes near these.
MAX_GRADIENT_S, MAX_SEQUENCE_S = 20, 1e7

#: The columns of each event table after the id, by minor version.
_COLUMNS = {
    "RF": {
        4: "amplitude magnitude_id phase_id time_id delay frequency phase",
        5: "amplitude magnitude_id phase_id time_id centre delay frequency_ppm phase_ppm frequency phase use",
    },
    "GRADIENTS": {4: "amplitude shape_id time_id delay", 5: "amplitude first last shape_id time_id delay"},
    "TRAP": dict.fromkeys((4, 5), "amplitude rise flat fall delay"),
    "ADC": {
        4: "samples dwell delay frequency phase",
        5: "samples dwell delay frequency_ppm phase_ppm frequency phase phase_id",
    },
}


class PulseqFile:
    """Raises `InputError`, on opening or while it is read, if the file is truncated or of another kind."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        data = read_bytes(self.path, max_bytes=MAX_FILE_BYTES)
        self.size_bytes = len(data)
        with self._reading():
            self._sections = sections = Sections(data)
            if "VERSION" not in sections:
                raise InputError("is not a Pulseq file: it has no [VERSION] section.")
            version = {words[0]: words[1] for words in sections.rows("VERSION")}
            self.version = int(version["major"]), int(version["minor"])
            if self.version not in ((1, 4), (1, 5)):
                raise InputError("has Pulseq version {}.{}; 1.4 and 1.5 can be read.".format(*self.version))
            if "SIGNATURE" not in sections and not data.endswith(b"\n"):
                raise InputError("is truncated: it ends in the middle of a line.")
            self.definitions = {words[0]: words[1:] for words in sections.rows("DEFINITIONS")}
            self.block_raster, self.gradient_raster, self.rf_raster = (
                self._raster(name) for name in ("BlockDurationRaster", "GradientRasterTime", "RadiofrequencyRasterTime")
            )
            self._blocks = sections.integers("BLOCKS", 8)
            self._tables = {name: self._table(name) for name in _COLUMNS}
            self._shape_spans = sections.shapes()
            self.extensions = Extensions(sections.rows("EXTENSIONS"))
            self.duration_s = float(self._blocks[:, 1].sum(dtype=float)) * self.block_raster * NS
            self._require_whole()
            #: The hash that the file states, and that of its bytes; None if it is not signed.
            self.signature, self.digest = self._signatures()
        self._shape = lru_cache(256)(self._decode_shape)
        self._gradient = lru_cache(256)(self._decode_gradient)
        self._envelope = lru_cache(64)(self._decode_envelope)

    def blocks(self) -> Iterator[PlayedBlock]:
        """Yield the blocks in playing order."""
        with self._reading():
            before, block = None, None
            for after in self._stated_blocks():
                if block is not None:
                    yield _with_edges(before, block, after)
                before, block = block, after
            if block is not None:
                yield _with_edges(before, block, None)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        with blaming(self.path):
            try:
                yield
            except KeyError as error:
                raise InputError(f"is truncated or damaged: {error.args[0]!r} is missing.") from error
            except (ValueError, IndexError, OverflowError) as error:
                raise InputError(f"is truncated or damaged: {error}") from error

    def _raster(self, name: str) -> int:
        if not 1 <= (raster := round(float(self.definitions[name][0]) / NS)) <= 1e6:
            raise InputError(f"defines {name} outside the range from 1 ns to 1 ms.")
        return raster

    def _table(self, name: str) -> dict[int, dict[str, float]]:
        columns, table = _COLUMNS[name][self.version[1]].split(), {}
        for number, *words in self._sections.rows(name):
            if len(words) != len(columns):
                raise InputError(f"is truncated or damaged: [{name}] {number} does not have {len(columns)} values.")
            row = {key: ord(w[0]) if key == "use" else float(w) for key, w in zip(columns, words, strict=True)}
            if not all(abs(value) < 1e15 for value in row.values()):
                raise InputError(f"has a value that is not finite in [{name}] {number}.")
            table[int(number)] = row
        return table

    def _require_whole(self) -> None:
        tables = self._tables
        if self._blocks.min() < 0 or self.duration_s > MAX_SEQUENCE_S:
            raise InputError("has a block with a negative number, or one that lasts for months.")
        shapes = [
            int(row[key]) for table in tables.values() for row in table.values() for key in row if key.endswith("_id")
        ]
        for kind, used, defined in (
            ("RF pulse", self._blocks[:, 2], set(tables["RF"])),
            ("gradient", self._blocks[:, 3:6], {*tables["GRADIENTS"], *tables["TRAP"]}),
            ("ADC", self._blocks[:, 6], set(tables["ADC"])),
            ("shape", shapes, {-1, *self._shape_spans}),
        ):
            if missing := set(np.unique(used).tolist()) - defined - {0}:
                raise InputError(f"is truncated or damaged: {kind} {min(missing)} is used, but not defined.")
        if set(tables["GRADIENTS"]) & set(tables["TRAP"]):
            raise InputError("defines the same gradient in both [GRADIENTS] and [TRAP].")
        stated = float(self.definitions.get("TotalDuration", [0])[0])
        if "SIGNATURE" not in self._sections and self.duration_s < stated * (1 - 1e-5):
            raise InputError(f"is truncated: it has {self.duration_s:g} s of the {stated:g} s that it defines.")

    def _signatures(self) -> tuple[str | None, str | None]:
        if "SIGNATURE" not in self._sections:
            return None, None
        stated = {words[0]: words[1].lower() for words in self._sections.rows("SIGNATURE")}
        digest = hashlib.new(stated["Type"], self._sections.before("SIGNATURE"), usedforsecurity=False).hexdigest()
        if len(stated["Hash"]) < len(digest):
            raise InputError("is truncated: it ends in the middle of its signature.")
        return stated["Hash"], digest

    def _stated_blocks(self) -> Iterator[PlayedBlock]:
        start, labels = 0, dict[str, int]()
        for index, row in enumerate(self._blocks):
            number, steps, pulse, *axes, adc, extension = row.tolist()
            labels, rotation, triggers = self.extensions.apply(extension, labels)
            gradients = tuple(self._gradient(gradient) if gradient else None for gradient in axes)
            yield PlayedBlock(
                number,
                start,
                steps * self.block_raster,
                self._pulse(index, gradients) if pulse else None,
                gradients,
                self._adc(adc) if adc else None,
                labels,
                rotation,
                triggers,
            )
            start += steps * self.block_raster

    def _decode_shape(self, number: float) -> FloatArray:
        return self._sections.decode_shape(*self._shape_spans[int(number)])

    def _decode_gradient(self, number: int) -> Gradient:
        if (row := self._tables["TRAP"].get(number)) is not None:
            delay, rise, flat, fall = (round(row[key] * 1e3) for key in ("delay", "rise", "flat", "fall"))
            stated = np.cumsum([delay, rise, flat, fall])
            # A ramp that takes no time becomes one of 1 ns, and fails as the jump that it is.
            times = np.array([stated[0], stated[1] + (not rise), stated[2] - (not fall), stated[3]])
            values, kept = row["amplitude"] * np.array([0.0, 1, 1, 0]), np.diff(times, prepend=-1) > 0
            if min(rise, flat, fall) < 0:
                raise InputError(f"has a negative time in trapezoid {number}.")
            gradient = Gradient(times[kept], values[kept], on_raster=tuple(stated.tolist()))
        else:
            gradient = self._shaped_gradient(self._tables["GRADIENTS"][number])
        if gradient.start < 0 or gradient.end * NS > MAX_GRADIENT_S or (np.diff(gradient.times) <= 0).any():
            raise InputError(f"has times that run backwards, or past {MAX_GRADIENT_S} s, in gradient {number}.")
        return gradient

    def _shaped_gradient(self, row: dict[str, float]) -> Gradient:
        delay, raster = round(row["delay"] * 1e3), self.gradient_raster
        samples = row["amplitude"] * self._shape(row["shape_id"])
        count = len(samples)
        if row["time_id"] > 0:
            times = delay + self._times(row["time_id"], raster, count)
            return Gradient(times, samples, on_raster=tuple(times[[0, -1]].tolist()))
        stepped = row["time_id"] == 0
        # Otherwise it is oversampled: a sample on every half step.
        halves = np.arange(1, 2 * count, 2) if stepped else np.arange(1, count + 1)
        times = delay + np.concatenate([[0], halves, [halves[-1] + 1]]) * raster // 2
        values = np.concatenate([[row.get("first", 0)], samples, [row.get("last", 0)]])
        return Gradient(times, values, stepped, "first" in row, tuple(times[[0, -1]].tolist()))

    def _times(self, shape: float, raster: int, count: int) -> IntArray:
        steps = self._shape(shape)
        if len(steps) != count or abs(steps).max() * raster > MAX_SEQUENCE_S / NS:
            raise InputError(f"has a time shape, {shape:g}, that does not fit its {count} values.")
        return np.asarray(np.round(steps * raster), np.int64)

    def _decode_envelope(self, magnitude_id: float, phase_id: float, time_id: float) -> Envelope:
        magnitude, raster = self._shape(magnitude_id), self.rf_raster
        signal = np.asarray(magnitude * np.exp(2j * np.pi * (self._shape(phase_id) if phase_id else 0)), complex)
        if not time_id:
            times = (np.arange(len(signal)) + 0.5) * raster
            return Envelope(signal, times, np.broadcast_to(float(raster), len(signal)), len(signal) * raster)
        times = self._times(time_id, raster, len(signal)).astype(float)
        edges = np.pad(times, 1, "edge")
        return Envelope(signal, times, (edges[2:] - edges[:-2]) / 2, math.ceil(times[-1] / raster) * raster)

    def _pulse(self, index: int, gradients: tuple[Gradient | None, ...]) -> PlayedPulse:
        """Return the pulse of the block with that index."""
        row = self._tables["RF"][int(self._blocks[index, 2])]
        envelope = self._envelope(row["magnitude_id"], row["phase_id"], row["time_id"])
        start, use = round(row["delay"] * 1e3), chr(int(row.get("use", ord("u"))))
        centre = start + (row["centre"] * 1e3 if "centre" in row else envelope.centre)
        pulse = PlayedPulse(start, centre, abs(row["amplitude"]), envelope, row["frequency"], row["phase"], use)
        return replace(pulse, use=self._guessed_use(pulse, index, gradients)) if use == "u" else pulse

    def _guessed_use(self, pulse: PlayedPulse, index: int, gradients: tuple[Gradient | None, ...]) -> str:
        """A pulse saturates if it selects by frequency alone, and one at another frequency comes before any ADC."""
        if pulse.frequency_hz and not any(g is not None and g.at(np.array([pulse.centre]))[0] for g in gradients):
            later = self._pulses_and_adcs[np.searchsorted(self._pulses_and_adcs, index, "right") :]
            following = int(self._blocks[later[0], 2]) if len(later) and not self._blocks[index, 6] else 0
            if following and self._tables["RF"][following]["frequency"] != pulse.frequency_hz:
                return "s"
        return "e" if pulse.flip_deg < 90.01 else "r"

    @cached_property
    def _pulses_and_adcs(self) -> IntArray:
        return np.flatnonzero(self._blocks[:, 2] | self._blocks[:, 6])

    def _adc(self, number: int) -> AdcEvent:
        row = self._tables["ADC"][number]
        if row["samples"] < 1 or row["dwell"] <= 0:
            raise InputError(f"has no samples or no dwell time in ADC {number}.")
        return AdcEvent(int(row["samples"]), row["dwell"], round(row["delay"] * 1e3), row["phase"])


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
    if before is None or after is None:
        return 0.0
    left, right = before.gradients[axis], after.gradients[axis]
    if left is None or right is None or left.end != before.duration or right.start != 0:
        return 0.0
    if left.edges_stated or right.edges_stated:
        return float(left.values[-1] if left.edges_stated else right.values[0])
    return float(left.values[-2] + right.values[1]) / 2
