"""A radial profile of two power laws, and how far its core can reach with the path that the shots have.

An image is lost where curves near the centre lie further apart than Nyquist, and gains little where they lie closer.
So what counts is the length of path, in pixels, and not the number of samples. See docs/method.md.
"""

import math
from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from sparkling_core import Density, FloatArray

#: The core's power law levels off within this share of the cutoff.
SOFTENING = 0.15
#: With more path than this cutoff needs, the core gets denser and not wider, which lowers the noise.
LARGEST_CUTOFF = 0.92


class ProfileDensity(Density):
    """A density that follows `profile`, so that an initializer can follow it too."""

    @abstractmethod
    def profile_options(self) -> dict[str, float | None]:
        """Return the arguments of `profile`. None is one that is still open."""


def profile(radius: FloatArray, cutoff: float, decay: float, core_decay: float = 0.0) -> FloatArray:
    """Return about 1 at `cutoff`. It falls as the power `core_decay` of the radius within, and as `decay` beyond."""
    outer = (cutoff / np.maximum(radius, cutoff)) ** (decay - core_decay)
    return np.asarray(outer * ((radius / cutoff) ** 2 + SOFTENING**2) ** (-core_decay / 2) if core_decay else outer)


def largest_cutoff(cost: Callable[[float], float]) -> float:
    """Return the cutoff, up to `LARGEST_CUTOFF` and in three digits, at which a cost that rises with it is 1."""
    low, high = 1e-3, LARGEST_CUTOFF
    for _ in range(14):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if cost(middle) <= 1 else (low, middle)
    return float(f"{low:.3g}")
