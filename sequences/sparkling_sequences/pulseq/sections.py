"""The text of a Pulseq file: its sections, tables and shapes."""

import io
import re
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sparkling_core import FloatArray, InputError

#: Ten seconds of RF at 1 µs. A run length could otherwise ask for any amount of memory.
MAX_SHAPE_SAMPLES = 10_000_000

_HEADING = re.compile(rb"\[([A-Z]+)\][ \t]*(\r?\n|\Z)")
_SHAPE = re.compile(rb"shape_id[ \t]+(\d+)\s+num_samples[ \t]+(\d+)", re.IGNORECASE)
_COMMENT = re.compile(rb"#[^\n]*")
_DECIMALS = 8
_PLACES = 10.0 ** np.arange(_DECIMALS)[::-1]
#: By the number of decimals: 1 for each byte that is one of them.
_USED = np.tri(_DECIMALS + 1, _DECIMALS, -1, np.uint8).view(np.uint64).ravel()
#: For fewer bytes, word by word is faster.
_LONG = 2000


class Shape(NamedTuple):
    """Its number of samples, and the places in the file of its heading and its values."""

    samples: int
    head: int
    start: int
    end: int


class Sections:
    """Finds the sections once, and copies only what is asked for."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        headings = [
            m
            for m in self._matches(_HEADING, b"[", 0, len(data))
            if not data[data.rfind(b"\n", 0, m.start()) + 1 : m.start()].strip(b" \t\xef\xbb\xbf")
        ]
        ends = [m.start() for m in headings[1:]] + [len(data)]
        self._spans = {m[1].decode(): (m.start(), m.end(), end) for m, end in zip(headings, ends, strict=False)}
        if len(self._spans) < len(headings):
            raise InputError("has the same section twice.")

    def __contains__(self, name: str) -> bool:
        return name in self._spans

    def __iter__(self) -> Iterator[str]:
        return iter(self._spans)

    def is_last(self, name: str) -> bool:
        return self._spans[name][2] == len(self._data)

    def heading_is_exact(self, name: str) -> bool:
        """Whether nothing else is on its line: no space, and no byte-order mark."""
        head, start, _ = self._spans[name]
        return self._data[max(head - 1, 0) : start].strip(b"\r\n") == f"[{name}]".encode()

    def between(self, start: int, end: int) -> bytes:
        return self._data[start:end]

    def raw(self, name: str) -> bytes:
        """Return what follows a section's heading, comments included."""
        return self.between(*self._spans.get(name, (0, 0, 0))[1:])

    def before(self, name: str) -> memoryview:
        """Return the bytes up to the line end that precedes a section's heading."""
        start = self._spans[name][0]
        return memoryview(self._data)[: start - (2 if self._data[start - 2 : start] == b"\r\n" else 1)]

    def rows(self, name: str) -> Iterator[list[str]]:
        """Yield the words of each line of a section. An absent section has none."""
        for line in self._text(name).decode(errors="replace").split("\n"):
            if words := line.split():
                yield words

    def integers(self, name: str, columns: tuple[int, ...]) -> np.ndarray[tuple[int, int], np.dtype[np.int64]]:
        """Return a large table of whole numbers, with one of those numbers of columns; zeros fill it to the first."""
        text = self._text(name)
        if not text.strip():
            raise InputError(f"has no {name.lower()}.")
        table = np.loadtxt(io.BytesIO(text), np.int64, ndmin=2)
        if table.shape[1] not in columns:
            raise InputError(f"has {table.shape[1]} columns in [{name}], where there should be {columns[0]}.")
        return table if table.shape[1] == columns[0] else np.pad(table, ((0, 0), (0, columns[0] - table.shape[1])))

    @cached_property
    def shapes(self) -> dict[int, Shape]:
        _, start, end = self._spans.get("SHAPES", (0, 0, 0))
        found = list(self._matches(_SHAPE, b"shape_", start, end))
        ends = [m.start() for m in found[1:]] + [end]
        return {int(m[1]): Shape(int(m[2]), m.start(), m.end(), stop) for m, stop in zip(found, ends, strict=False)}

    def decode_shape(self, shape: Shape, *, compressed: bool = False) -> FloatArray:
        """Return a shape's samples. If `compressed`, or not all are there, it has differences, run-length coded."""
        samples, _, start, end = shape
        if not 0 < samples <= MAX_SHAPE_SAMPLES:
            raise InputError(f"has a shape of {samples} samples; from 1 to {MAX_SHAPE_SAMPLES:,} can be read.")
        values = numbers(_COMMENT.sub(b"", self._data[start:end]))
        if not (abs(values) < 1e15).all():
            raise InputError("has a shape with values that are not finite.")
        if len(values) == samples and not compressed:
            return values
        # A value given twice is followed by the number of further repeats.
        repeats, free_from = np.ones(len(values)), 0
        for pair in np.flatnonzero(values[1:-1] == values[:-2]).tolist():
            if pair >= free_from:
                repeats[pair + 1], repeats[pair + 2], free_from = 1 + values[pair + 2], 0, pair + 3
        if repeats.sum() != samples or (repeats < 0).any() or (repeats % 1).any():
            raise InputError(f"has a shape that does not have its {samples} samples. It may be truncated.")
        return np.cumsum(np.repeat(values, repeats.astype(int)))

    def _matches(self, pattern: re.Pattern[bytes], opening: bytes, start: int, end: int) -> Iterator[re.Match[bytes]]:
        """As `finditer`, but far faster, for a pattern that opens with these bytes. The last is not a letter."""
        while (start := self._data.find(opening[-1:], start, end) + 1) > 0:
            if match := pattern.match(self._data, start - len(opening), end):
                yield match

    def _text(self, name: str) -> bytes:
        return _COMMENT.sub(b"", self.raw(name))


def numbers(text: bytes) -> FloatArray:
    """Return what `float` makes of each word, to the bit. Words like -0.12345 are read all at once."""
    if len(text) < _LONG or any(space in text for space in (b" ", b"\t", b"\r", b"\v", b"\f")):
        return np.array(text.split(), np.float64)
    data = np.frombuffer(b"\n" + text + b"\n" + bytes(_DECIMALS + 3), np.uint8)
    breaks = np.flatnonzero(data == ord("\n"))
    filled = np.diff(breaks) > 1
    starts, ends = breaks[:-1][filled] + 1, breaks[1:][filled]
    zero = starts + (negative := data.take(starts) == ord("-"))
    count = ends - zero - 2
    # Eight bytes from every place in the text, as one number.
    eights = np.ndarray(len(data) - _DECIMALS, np.uint64, data, strides=1)
    digits = (eights[zero + 2].view(np.uint8) - ord("0")) * _USED.take(count, mode="clip").view(np.uint8)
    plain = (data.take(zero) == ord("0")) & (data.take(zero + 1) == ord(".")) & (count > 0) & (count <= _DECIMALS)
    plain &= (digits > 9).view(np.uint64) == 0
    values = digits.reshape(-1, _DECIMALS).astype(float) @ _PLACES / np.where(negative, -1e8, 1e8)
    others = zip(starts[~plain].tolist(), ends[~plain].tolist(), strict=True)
    values[~plain] = np.array([text[start - 1 : end - 1] for start, end in others], np.float64)
    return np.asarray(values)
