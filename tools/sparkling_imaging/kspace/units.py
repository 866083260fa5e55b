"""The units in which other people store k."""

import math
from typing import Literal, get_args

import numpy as np

from sparkling_core import FloatArray, InputError
from sparkling_core.toolkit import suggest

Unit = Literal["normalised", "cycles-per-fov", "per-m", "per-cm", "rad-per-m", "radians", "kmax"]
UNITS: tuple[str, ...] = get_args(Unit)


def per_m(unit: str, matrix: tuple[int, ...], fov_m: FloatArray) -> FloatArray:
    """Return, for each axis, the k in 1/m that is stored as 1."""
    width = np.array(matrix) / fov_m
    scales = {
        "normalised": width,
        "cycles-per-fov": 1 / fov_m,
        "per-m": np.ones_like(width),
        "per-cm": 100 * np.ones_like(width),
        "rad-per-m": np.ones_like(width) / math.tau,
        "radians": width / math.tau,
        "kmax": width / 2,
    }
    unit = {"cycles-per-m": "per-m", "cycles-per-cm": "per-cm", "normalized": "normalised"}.get(unit, unit)
    if unit not in scales:
        raise InputError(f"{unit!r} is not a unit of k.", remedy=suggest(unit, scales))
    return np.asarray(scales[unit])


def reach(peaks: FloatArray, unit: str, matrix: tuple[int, ...], fov_m: FloatArray) -> float:
    """Return how far k goes as a fraction of kmax, given its largest stored magnitude along each axis."""
    return float((peaks * per_m(unit, matrix, fov_m) * 2 * fov_m / matrix).max())


def fitting_units(peaks: FloatArray, matrix: tuple[int, ...], fov_m: FloatArray) -> list[str]:
    """Return the units in which k would end near the edge of k-space."""
    return [unit for unit in UNITS if 0.8 <= reach(peaks, unit, matrix, fov_m) <= 1.1]


def unit_advice(peaks: FloatArray, matrix: tuple[int, ...], fov_m: FloatArray) -> str:
    """Return a sentence that helps to choose the unit."""
    fitting = " or ".join(fitting_units(peaks, matrix, fov_m))
    hint = f"as {fitting} it would end at the edge of k-space" if fitting else "in no unit does that fit the matrix"
    return (
        f"Its largest value is {peaks.max():.5g}: {hint}. "
        f"The units are {', '.join(UNITS)}; per-m and per-cm are cycles per m and cycles per cm."
    )
