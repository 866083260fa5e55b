"""The text of a Pulseq file: its sections, tables and shapes."""

import io
import re
from collections.abc import Iterator

import numpy as np

from sparkling_core import FloatArray, InputError

#: Ten seconds of RF at 1 µs. A run length could otherwise ask for any amount of memory.
MAX_SHAPE_SAMPLES = 10_000_000

_HEADING = re.compile(rb"\[([A-Z]+)\][ \t]*\r?\n")
_SHAPE = re.compile(rb"shape_id[ \t]+(\d+)\s+num_samples[ \t]+(\d+)", re.IGNORECASE)
_COMMENT = re.compile(rb"#[^\n]*")


class Sections:
    """Finds the sections once, and copies only what is asked for."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        headings = [
            m
            for m in _HEADING.finditer(data)
            if not data[data.rfind(b"\n", 0, m.start()) + 1 : m.start()].strip(b" \t\xef\xbb\xbf")
        ]
        ends = [m.start() for m in headings[1:]] + [len(data)]
        self._spans = {m[1].decode(): (m.start(), m.end(), end) for m, end in zip(headings, ends, strict=False)}
        if len(self._spans) < len(headings):
            raise InputError("has the same section twice.")

    def __contains__(self, name: str) -> bool:
        return name in self._spans

    def before(self, name: str) -> memoryview:
        """Return the bytes up to the line end that precedes a section's heading."""
        start = self._spans[name][0]
        return memoryview(self._data)[: start - (2 if self._data[start - 2 : start] == b"\r\n" else 1)]

    def rows(self, name: str) -> Iterator[list[str]]:
        """Yield the words of each line of a section. An absent section has none."""
        for line in self._text(name).decode(errors="replace").split("\n"):
            if words := line.split():
                yield words

    def integers(self, name: str, columns: int) -> np.ndarray[tuple[int, int], np.dtype[np.int64]]:
        """Return a large table of whole numbers."""
        text = self._text(name)
        if not text.strip():
            raise InputError(f"has no {name.lower()}.")
        table = np.loadtxt(io.BytesIO(text), np.int64, ndmin=2)
        if table.shape[1] != columns:
            raise InputError(f"has {table.shape[1]} columns in [{name}], where there should be {columns}.")
        return table

    def shapes(self) -> dict[int, tuple[int, int, int]]:
        """Return, for each shape, its number of samples and where its values start and end."""
        _, start, end = self._spans.get("SHAPES", (0, 0, 0))
        found = list(_SHAPE.finditer(self._data, start, end))
        ends = [m.start() for m in found[1:]] + [end]
        return {int(m[1]): (int(m[2]), m.end(), stop) for m, stop in zip(found, ends, strict=False)}

    def decode_shape(self, samples: int, start: int, end: int) -> FloatArray:
        """Return a shape's samples. Unless all are there, the file has their differences, run-length coded."""
        if not 0 < samples <= MAX_SHAPE_SAMPLES:
            raise InputError(f"has a shape of {samples} samples; from 1 to {MAX_SHAPE_SAMPLES:,} can be read.")
        values = np.array(_COMMENT.sub(b"", self._data[start:end]).split(), np.float64)
        if not (abs(values) < 1e15).all():
            raise InputError("has a shape with values that are not finite.")
        if len(values) == samples:
            return values
        # A value given twice is followed by the number of further repeats.
        repeats, free_from = np.ones(len(values)), 0
        for pair in np.flatnonzero(values[1:-1] == values[:-2]).tolist():
            if pair >= free_from:
                repeats[pair + 1], repeats[pair + 2], free_from = 1 + values[pair + 2], 0, pair + 3
        if repeats.sum() != samples or (repeats < 0).any() or (repeats % 1).any():
            raise InputError(f"has a shape that does not have its {samples} samples. It may be truncated.")
        return np.cumsum(np.repeat(values, repeats.astype(int)))

    def _text(self, name: str) -> bytes:
        _, start, end = self._spans.get(name, (0, 0, 0))
        return _COMMENT.sub(b"", self._data[start:end])
