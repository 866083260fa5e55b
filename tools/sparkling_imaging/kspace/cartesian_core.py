"""The fully sampled lines of a Cartesian centre."""

from dataclasses import dataclass
from typing import Self

from sparkling_sequences.mrd.header import ScanHeader


@dataclass(frozen=True)
class CartesianCore:
    """The ball that the lines fill, as a header states it."""

    radius_per_m: float
    #: The time on the lines, on each side of the echo.
    half_s: float

    @classmethod
    def of(cls, header: ScanHeader) -> Self | None:
        radius, half_ms = header.cartesian_core_per_m, header.cartesian_half_ms
        return cls(radius, half_ms / 1e3) if radius and half_ms else None
