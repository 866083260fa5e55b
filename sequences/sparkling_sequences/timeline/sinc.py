"""The shape of a plain selective pulse."""

from functools import cache

import numpy as np

from sparkling_core import FloatArray


def envelope(time: FloatArray, time_bandwidth: float) -> FloatArray:
    """Return a Hann-windowed sinc with a peak of 1, for times from −½ to ½. With no bandwidth it is a block."""
    window = 0.5 + 0.5 * np.cos(2 * np.pi * time) if time_bandwidth else 1
    return np.asarray(window * np.sinc(time_bandwidth * time))


@cache
def mean_envelope(time_bandwidth: float) -> float:
    return float(envelope((np.arange(4096) + 0.5) / 4096 - 0.5, time_bandwidth).mean())
