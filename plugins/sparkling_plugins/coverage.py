"""A radial profile of two power laws, and how far its core can reach with the path that the shots have.

An image is lost where curves near the centre lie further apart than Nyquist, and gains little where they lie closer.
So what counts is the length of path, in pixels, and not the number of samples. See docs/method.md.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from sparkling_core import Density, FloatArray, Job, Sampling, SparklingWarning, hookimpl
from sparkling_plugins.coil_array import effective_coils, sensitivities

#: The core's power law levels off within this share of the cutoff.
SOFTENING = 0.15
#: With more path than this cutoff needs, the core gets denser and not wider, which lowers the noise.
LARGEST_CUTOFF = 0.92
#: By the number of axes: curves may be sparser by this power of the effective number of coils.
COIL_POWER = {2: 0.72, 3: 0.85}
#: More would gain little, and amplify what the model lacks, such as the decay during the readout.
MOST_ACCELERATION = 3.5
#: A scan that has to find its own coil maps stays at Nyquist spacing within so many pixels.
CALIBRATION_PIXELS = 10


class ProfileDensity(Density):
    """A density whose options are those of `profile`, so that an initializer can follow it too."""

    def profile_options(self) -> dict[str, float | None]:
        """Return the arguments of `profile`. None is one that is still open."""
        return {key: getattr(self, key) for key in ("cutoff", "decay", "core_decay")}


@dataclass(frozen=True)
class Parallel:
    """How far the protocol's coils let curves lie apart. By default there is one coil."""

    #: At a small cutoff, curves are that many times sparser than for one coil.
    acceleration: float = 1.0
    #: The radius that has to give the coil maps, as a fraction of kmax; 0 if something else gives them.
    calibration: float = 0.0

    @classmethod
    def of(cls, job: Job, sampling: Sampling) -> Self:
        if not job.protocol.coils:
            return cls()
        maps = sensitivities(job.protocol)
        coils = effective_coils(maps)
        if maps.ndim - 1 > sampling.dims:  # A stack that skips planes has spent some of its coils on that.
            coils = min(effective_coils(maps[..., maps.shape[-1] // 2]), coils / getattr(job.strategy, "plane_step", 1))
        radius = 2 * CALIBRATION_PIXELS / math.prod(sampling.matrix) ** (1 / sampling.dims)
        acceleration = min(max(coils, 1) ** COIL_POWER[sampling.dims], MOST_ACCELERATION)
        return cls(acceleration, min(radius, 1) * calibrates_itself(job))

    def between(self, one_coil: float, array: float) -> float:
        """Return an exponent of the profile. From an acceleration of 2 it is the array's."""
        return round(float(np.interp(self.acceleration, (1, 2), (one_coil, array))), 2)

    def path(self, one_coil: float, cutoff: float, decay: float, core_decay: float) -> float:
        """Return the pixels of path that a pixel needs at the cutoff. Far out, noise leaves less to unfold."""
        path = one_coil / (1 + (self.acceleration - 1) * (1 - cutoff**2))
        if self.calibration:
            path = max(path, 1 / float(profile(np.array(self.calibration), cutoff, decay, core_decay)))
        return min(path, one_coil)


def calibrates_itself(job: Job) -> bool:
    """Return whether the coil maps will have to come from the designed curves."""
    return not ("reference-scan" in job.protocol.modules or getattr(job.strategy, "cartesian_centre", False))


@hookimpl
def check_job(job: Job) -> None:
    """An export may change the modules, so a design notes that it counts on their coil maps."""
    if job.trajectory is None:
        if job.protocol.coils and not calibrates_itself(job):
            job.choices["needs_coil_maps"] = 1
    elif job.trajectory.choices.get("needs_coil_maps") and calibrates_itself(job):
        warnings.warn(
            "These shots were designed for coil maps from a reference scan, and their centre may be too sparse to give "
            "any. Keep modules.reference-scan, or design again without it.",
            SparklingWarning,
            stacklevel=1,
        )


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
