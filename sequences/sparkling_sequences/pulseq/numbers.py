"""Reading the numbers of a shape, which are nearly all of a file."""

import numpy as np

from sparkling_core import FloatArray

_DECIMALS = 8
_PLACES = 10.0 ** np.arange(_DECIMALS)[::-1]
#: By the number of decimals: 1 for each byte that is one of them.
_USED = np.tri(_DECIMALS + 1, _DECIMALS, -1, np.uint8).view(np.uint64).ravel()
#: For fewer bytes, word by word is faster.
_LONG = 2000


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
