"""The section [SHAPES], byte for byte as pypulseq writes it. It is nearly all of a file, and pypulseq is slow at it."""

from collections.abc import Iterator, Mapping
from functools import cache

import numpy as np
from numpy.typing import NDArray

from sparkling_core import FloatArray


def shapes_section(shapes: Mapping[int, FloatArray]) -> Iterator[bytes]:
    """Yield its pieces. Each shape is its number of samples, followed by its stored values."""
    if shapes:
        yield b"# Sequence Shapes\n[SHAPES]\n\n"
    for number, shape in shapes.items():
        yield b"shape_id %d\nnum_samples %d\n%s\n" % (number, shape[0], number_lines(np.asarray(shape[1:], float)))


def number_lines(values: FloatArray) -> bytes:
    """Return a line for each value, with nine significant digits."""
    units = abs(values).clip(max=2) * 1e7
    whole = np.rint(units)
    # Most have seven decimals or fewer and no exponent. Their digits come from tables, with null bytes for padding.
    plain = (abs(units - whole) < 1e-7) & (whole >= 1e3) & (whole < 1e7)
    high, low = np.divmod((whole * plain).astype(np.int32), 1000)
    heads, tails = _digits()
    lines = np.empty((len(values), 2), np.uint64)
    lines[:, 0], lines[:, 1] = heads.take(4 * high + 2 * (low == 0) + (values < 0)), tails.take(low)
    others = [b"%.9g\n" % value for value in values[~plain].tolist()]
    if max(map(len, others), default=0) > lines[:1].nbytes:
        return b"".join(b"%.9g\n" % value for value in values.tolist())
    lines.view("S16")[~plain, 0] = others
    return lines.tobytes().translate(None, b"\0")


@cache
def _digits() -> tuple[NDArray[np.uint64], NDArray[np.uint64]]:
    """Return the text up to four decimals, by those, by whether it ends there and by its sign; and the other three."""
    padded = [b"0.%04d" % number for number in range(10_000)]
    heads = [sign + text for whole in padded for text in (whole, whole.rstrip(b"0")) for sign in (b"", b"-")]
    tails = [(b"%03d" % number).rstrip(b"0") + b"\n" for number in range(1000)]
    return np.array(heads, "S8").view(np.uint64), np.array(tails, "S8").view(np.uint64)
