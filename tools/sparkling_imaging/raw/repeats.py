"""Readouts that repeat each other, which cost a reconstruction no more than one."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparkling_core import FloatArray
from sparkling_imaging.raw.readouts import Frame

#: Samples this near are at the same k. Gradient errors depend a little on what was played before.
SAME_PIXELS = 0.005


def same_k(first: FloatArray, second: FloatArray, matrix: tuple[int, ...]) -> bool:
    """Whether two sets of positions `(samples, dims)` agree, sample by sample."""
    return first.shape == second.shape and bool(abs(first - second).max(initial=0) * max(matrix) <= SAME_PIXELS)


def passes(heads: NDArray[Any]) -> int:
    """Return how many averages and repetitions these readouts belong to."""
    return len(np.unique(heads["idx"]["repetition"].astype(np.int64) << 16 | heads["idx"]["average"]))


def averaged(readouts: Iterable[Frame], heads: NDArray[Any], matrix: tuple[int, ...]) -> list[Frame]:
    """Return one readout for all that play the same line, with the same k and times, in several passes."""
    seen, lines, means = Counter[tuple[int, ...]](), dict[tuple[int, ...], list[int]](), list[Frame]()
    names = ["repetition", "average", "kspace_encode_step_1", "kspace_encode_step_2"]
    for readout, counters in zip(readouts, heads["idx"][names].tolist(), strict=True):
        seen[counters] += 1  # Some files do not number their lines.
        alike = lines.setdefault((*counters[2:], seen[counters]), [])
        if (index := next((i for i in alike if _repeats(means[i], readout, matrix)), None)) is None:
            alike.append(len(means))
            means.append(readout)
        else:
            mean = means[index]
            count = mean.averages + 1
            means[index] = replace(mean, data=mean.data + (readout.data - mean.data) / count, averages=count)
    return means


def _repeats(first: Frame, second: Frame, matrix: tuple[int, ...]) -> bool:
    return same_k(first.positions, second.positions, matrix) and first.has_times_of(second)
