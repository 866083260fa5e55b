"""What a sequence excites."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from sparkling_core import FloatArray

SliceOrder = Literal["interleaved", "ascending", "descending"]


@dataclass(frozen=True, eq=False)
class Slices:
    """What is excited, along z. A volume is one slab."""

    thickness_m: float
    gap_m: float
    #: From lowest to highest.
    positions_m: FloatArray
    ordering: SliceOrder = "interleaved"
    #: Whether the pulse selects them. If not, it excites all that is in the coil.
    selective: bool = True

    def __len__(self) -> int:
        return len(self.positions_m)

    @property
    def order(self) -> list[int]:
        """Their numbers as a TR plays them. Interleaved neighbours are excited about half a TR apart."""
        numbers = list(range(len(self)))
        orders = {"interleaved": numbers[::2] + numbers[1::2], "ascending": numbers, "descending": numbers[::-1]}
        return orders[self.ordering]

    @property
    def extent_m(self) -> float:
        return float(np.ptp(self.positions_m)) + self.thickness_m
