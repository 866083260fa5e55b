"""A released import path, which `Reconstructor` named for its `dephasing`."""

from typing import NamedTuple, Self

from sparkling_core import FloatArray
from sparkling_imaging.operators.off_resonance import cycles_of


class Dephasing(NamedTuple):
    field_hz: FloatArray
    times_s: FloatArray

    @classmethod
    def of(cls, field_hz: FloatArray, times_s: FloatArray) -> Self:
        cycles_of(field_hz, times_s)
        return cls(field_hz, times_s)
