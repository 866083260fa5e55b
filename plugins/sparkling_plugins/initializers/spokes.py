"""What the initializers made of straight or winding spokes share."""

import math
from abc import abstractmethod
from typing import Literal

import numpy as np
from pydantic import Field

from sparkling_core import FloatArray, Initializer, InputError, Job, Sampling

GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


def require_dims(initializer: Initializer, sampling: Sampling, dims: int) -> None:
    """Raise unless the descent has `dims` axes."""
    if sampling.dims != dims:
        raise InputError(
            f"initializer.name = {initializer.name!r} makes {dims}D shots, and this strategy designs in "
            f"{sampling.dims}D.",
            key="initializer.name",
            remedy='Use "radial".',
        )


def angle_range(sampling: Sampling) -> float:
    """Return the turn over which spokes are spread: a half if both arms are near full length."""
    shorter_arm = min(sampling.echo_index, sampling.steps - sampling.echo_index)
    return math.pi if shorter_arm >= 0.9 * sampling.arm_steps else 2 * math.pi


def even_angles(sampling: Sampling) -> FloatArray:
    """Return an angle for each shot, such that all arms are evenly spaced."""
    angles = np.arange(sampling.shots) * angle_range(sampling) / sampling.shots
    if angle_range(sampling) > math.pi and sampling.arms == 2 and sampling.shots % 2 == 0:
        # Otherwise each short arm would lie on the long arm of the opposite shot.
        angles[sampling.shots // 2 :] += math.pi / sampling.shots
    return angles


def unit_vectors(height: FloatArray, azimuth: FloatArray) -> FloatArray:
    """Return the points `(..., 3)` on the unit sphere with that z and that angle about z."""
    radius = np.sqrt(1 - height**2)
    return np.stack([radius * np.cos(azimuth), radius * np.sin(azimuth), height], -1)


class Spokes(Initializer):
    """Straight lines through k = 0. A subclass supplies their directions."""

    direction: Literal["same", "alternating"] = Field(
        "same", description="Whether every other shot runs backwards. It changes off-resonance artefacts."
    )

    def check(self, job: Job) -> None:
        if self.direction == "alternating" and angle_range(job.sampling()) != math.pi:
            raise InputError(
                'initializer.direction = "alternating" is for shots with the echo in their middle. With this '
                'readout.echo_fraction they point all ways already: use "same".',
                key="initializer.direction",
            )

    @abstractmethod
    def directions(self, sampling: Sampling) -> FloatArray:
        """Return unit vectors `(shots, dims)`."""

    def shots(self, sampling: Sampling) -> FloatArray:
        return self.directed(self.directions(sampling)[:, None] * sampling.time[:, None], sampling)

    def directed(self, shots: FloatArray, sampling: Sampling) -> FloatArray:
        """Reflect every other shot through k = 0, in place, if they are to alternate."""
        if self.direction == "alternating" and angle_range(sampling) == math.pi:
            shots[1::2] *= -1
        return shots
