"""Fourier and cosine transforms of many lines at once, in single precision, for convolutions of large volumes.

SciPy transforms four lines at a time. Here `WIDTH` complex lines, or twice as many real ones, are the lanes of
`lanes`, and they stay in the cache from a forward transform through the product to the inverse one.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparkling_core.toolkit import split
from sparkling_plugins.numerics.jit import kernel
from sparkling_plugins.numerics.lanes import WIDTH, load, store, times_i, zeros
from sparkling_plugins.numerics.transposing import transpose

_NO_FACTORS = np.empty((0, 0, 0), np.float32)
_SINE_60 = np.float32(0.75**0.5)


class LineTransform:
    """Transforms contiguous arrays `(planes, rows, columns)` along one of their last two axes. Threads may share it.

    Args:
        length: Of the transform. Shorter lines are padded with zeros, and cut again on the way back.
        axis: 1 or 2.
        cosine: The DCT-II of float32, in place of the DFT of complex64. Both are scaled as in SciPy.
    """

    def __init__(self, length: int, axis: int, *, cosine: bool = False) -> None:
        roots, shifts = (np.exp(-2j * np.pi * np.arange(length) / n).astype(np.complex64) for n in (length, 4 * length))
        self._plan, self._length, self._axis = (axis == 2, cosine, _radices(length), roots, shifts), length, axis

    def forward(self, source: NDArray[Any], target: NDArray[Any], lines: slice = slice(None)) -> None:
        """Write the transform of some lines of each plane. `target` may be `source`."""
        self._run(source, target, _NO_FACTORS, lines, forwards=True)

    def backward(self, source: NDArray[Any], target: NDArray[Any], lines: slice = slice(None)) -> None:
        """The inverse of `forward`."""
        self._run(source, target, _NO_FACTORS, lines, forwards=False)

    def convolve(self, array: NDArray[Any], factors: NDArray[np.float32], lines: slice = slice(None)) -> None:
        """Multiply the transform of some lines by `factors` `(planes, length, lines)`, in place."""
        self._run(array, array, factors, lines, forwards=True)

    def _run(self, source: Any, target: Any, factors: Any, lines: slice, *, forwards: bool) -> None:
        records = zeros(2 * self._length, 2, np.float32).reshape(2, -1)
        values = records.view(source.dtype).reshape(2, self._length, -1)
        first, stop, _ = lines.indices(source.shape[3 - self._axis])
        _transform(source, target, factors, forwards, first, stop, self._plan, records, values)


def shares(lines: int) -> list[slice]:
    """Cut that many lines into whole vectors for each thread, so that no result depends on their number."""
    return [slice(2 * WIDTH * part.start, 2 * WIDTH * part.stop) for part in split(-(-lines // (2 * WIDTH)))]


def _radices(length: int) -> NDArray[np.int64]:
    radices = []
    for radix in (4, *range(2, length + 1)):
        while length % radix == 0:
            radices.append(radix)
            length //= radix
    return np.array(radices, np.int64)


@kernel
def _transform(
    source: Any, target: Any, factors: Any, forwards: bool, first: int, stop: int, plan: Any, records: Any, values: Any
) -> None:
    """`records` and `values` are two views of the two buffers, between which the lines go back and forth."""
    along_rows, cosine, radices, roots, shifts = plan
    given, kept = (source.shape[2], target.shape[2]) if along_rows else (source.shape[1], target.shape[1])
    for plane in range(len(source)):
        for line in range(first, stop, values.shape[2]):
            count, side = min(values.shape[2], stop - line), 0
            # Two real lines share their rounding errors, so none may be paired with what was there before.
            values[side, given if count == values.shape[2] else 0 :] = 0
            if along_rows:
                transpose(source[plane, line:], values[side], count, given)
            else:
                _copy(source[plane], line, values[side], 0, given, count)
            if forwards:
                side = _fft(records, _reorder(records, side, True) if cosine else side, radices, roots, np.float32(1))
                side = _mix(records, side, shifts) if cosine else side
            if factors.size:
                _multiply(values[side], factors[plane], line, count)
            if factors.size or not forwards:
                side = _fft(records, _unmix(records, side, shifts, cosine), radices, roots, np.float32(-1))
                side = _reorder(records, side, False) if cosine else side
            if along_rows:
                transpose(values[side], target[plane, line:], kept, count)
            else:
                _copy(values[side], 0, target[plane], line, kept, count)


@kernel
def _copy(source: Any, start: int, target: Any, to: int, rows: int, count: int) -> None:
    for i in range(rows):
        for lane in range(np.uint64(count)):
            target[i, np.uint64(to) + lane] = source[i, np.uint64(start) + lane]


@kernel
def _multiply(values: Any, factors: Any, start: int, count: int) -> None:
    for i in range(len(values)):
        for lane in range(np.uint64(count)):
            values[i, lane] *= factors[i, np.uint64(start) + lane]


@kernel
def _fft(records: Any, side: int, radices: Any, roots: Any, sign: Any) -> int:
    """Stockham's self-sorting DFT, or with a `sign` of −1 its adjoint. Return the buffer that has the result."""
    length, done = len(roots), 1

    def turned(value: Any, root: Any) -> Any:
        return root.real * value + (sign * root.imag) * times_i(value)

    for radix in radices:
        old, new, left = records[side], records[1 - side], length // (done * radix)
        apart = done * left
        for k in range(done):
            to = k * left
            at, once, twice = radix * to, roots[to], roots[2 * to if radix > 2 else 0]
            if radix == 4:
                thrice = roots[3 * to]
                for s in range(left):
                    a, b = load(old, at + s), turned(load(old, at + left + s), once)
                    c, d = turned(load(old, at + 2 * left + s), twice), turned(load(old, at + 3 * left + s), thrice)
                    odd = sign * times_i(b - d)
                    store(new, to + s, (a + c) + (b + d))
                    store(new, to + apart + s, (a - c) - odd)
                    store(new, to + 2 * apart + s, (a + c) - (b + d))
                    store(new, to + 3 * apart + s, (a - c) + odd)
            elif radix == 3:
                for s in range(left):
                    a, b = load(old, at + s), turned(load(old, at + left + s), once)
                    c = turned(load(old, at + 2 * left + s), twice)
                    even, odd = a - 0.5 * (b + c), (sign * _SINE_60) * times_i(b - c)
                    store(new, to + s, a + (b + c))
                    store(new, to + apart + s, even - odd)
                    store(new, to + 2 * apart + s, even + odd)
            else:
                for q in range(radix):
                    for s in range(left):
                        total, power = load(old, at + s), 0
                        for j in range(1, radix):
                            power += to + q * apart
                            power -= length * (power >= length)
                            total = total + turned(load(old, at + j * left + s), roots[power])
                        store(new, to + q * apart + s, total)
        side, done = 1 - side, done * radix
    return side


@kernel
def _reorder(records: Any, side: int, forwards: bool) -> int:
    """A cosine transform is a DFT of the even values followed by the odd ones backwards, and then a mix of each
    frequency with its opposite (Makhoul, IEEE Trans Acoust Speech Signal Process 28:27, 1980).
    """
    old, new = records[side], records[1 - side]
    for i in range(len(old)):
        place = len(old) - 1 - i // 2 if i % 2 else i // 2
        store(new, place if forwards else i, load(old, i if forwards else place))
    return 1 - side


@kernel
def _mix(records: Any, side: int, shifts: Any) -> int:
    old, new, length = records[side], records[1 - side], len(shifts)
    for k in range(length):
        own, opposite = load(old, k), load(old, length - k if k else 0)
        store(new, k, shifts[k].real * (own + opposite) + shifts[k].imag * times_i(own - opposite))
    return 1 - side


@kernel
def _unmix(records: Any, side: int, shifts: Any, cosine: bool) -> int:
    """Also divide by the length."""
    old, new, length = records[side], records[1 - side], len(shifts)
    scale = np.float32((0.5 if cosine else 1) / length)
    for k in range(length):
        value = scale * load(old, k)
        if cosine and k:
            value = value - scale * times_i(load(old, length - k))
            value = shifts[k].real * value - shifts[k].imag * times_i(value)
        store(new, k, value)
    return 1 - side
