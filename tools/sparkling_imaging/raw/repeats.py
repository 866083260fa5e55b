"""Readouts that repeat each other, which cost a reconstruction no more than one."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparkling_imaging.kspace.frame import Frame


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
        if (index := next((i for i in alike if readout.repeats(means[i], matrix)), None)) is None:
            alike.append(len(means))
            means.append(readout)
        else:
            mean = means[index]
            count = mean.averages + 1
            means[index] = replace(mean, data=mean.data + (readout.data - mean.data) / count, averages=count)
    return means
