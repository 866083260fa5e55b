"""Large complex arrays, made quickly."""

import math
from collections.abc import Callable

import numpy as np

from sparkling_core import FloatArray
from sparkling_core.toolkit import ComplexArray, in_pieces


def filled(fill: Callable[..., object], *arrays: FloatArray) -> ComplexArray:
    """Return an array with the shape of the first, which `fill(result, *arrays)` writes a few rows at a time."""
    in_pieces(fill, result := np.empty(arrays[0].shape, np.complex64), *arrays)
    return result


def phasors(cycles: FloatArray, factor: float = 1) -> ComplexArray:
    """Return exp(2πi · factor · cycles) in single precision, several times faster than `np.exp`."""

    def fill(result: ComplexArray, turns: FloatArray) -> None:
        turns = np.multiply(turns, factor, dtype=float)
        angles = (math.tau * (turns - np.rint(turns))).astype(np.float32)
        result.real, result.imag = np.cos(angles), np.sin(angles)

    return filled(fill, cycles)
