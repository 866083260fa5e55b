"""Telling apart the slices, echoes and lines of a sequence that does not label them."""

from collections import Counter
from typing import Any

import numpy as np

from sparkling_core import FloatArray
from sparkling_core.errors import warn
from sparkling_core.toolkit import IntArray
from sparkling_sequences.labels import MAX_COUNT

#: A readout retraces another if their middles are this near: across it in pixels, along it as a share of its length.
_ACROSS_PIXELS, _ALONG_SHARE = 0.2, 0.1


def echoes(excited_at: FloatArray, middles: FloatArray, spans: FloatArray) -> IntArray:
    """Number the echoes: a readout that retraces others of its excitation is a later echo than they are.

    Args:
        excited_at: `(readouts,)`, the time of each one's excitation.
        middles: `(readouts, 3)`, its mean k in pixels.
        spans: `(readouts, 3)`, its last k less its first.
    """
    numbers, lengths = np.zeros(len(middles), int), np.linalg.norm(spans, axis=1)
    first = 0
    for row in range(1, len(middles)):
        if excited_at[row] != excited_at[row - 1]:
            first = row
            continue
        direction, shift = spans[row] / (lengths[row] or 1), middles[first:row] - middles[row]
        along = shift @ direction
        same = np.linalg.norm(shift - along[:, None] * direction, axis=1) < _ACROSS_PIXELS
        same &= abs(along) <= _ALONG_SHARE * lengths[row]
        same &= np.linalg.norm(np.cross(spans[first:row], direction), axis=1) < 2 * _ACROSS_PIXELS
        numbers[row] = np.count_nonzero(same)
    if not np.ptp(np.bincount(numbers)):
        return numbers
    warn(
        f"{np.count_nonzero(numbers)} of {len(numbers)} readouts retrace others of their excitation, as navigators do. "
        "They are taken as part of one image. The labels NAV and ECO in the sequence would settle it."
    )
    return np.zeros_like(numbers)


def number_lines(counters: Any) -> None:
    """Count the readouts within each image, in place."""
    seen = Counter[bytes]()
    for row in range(len(counters)):
        seen[image := counters[row].tobytes()] += 1
        partition, line = divmod(seen[image] - 1, MAX_COUNT)
        counters["kspace_encode_step_1"][row], counters["kspace_encode_step_2"][row] = line, partition
