"""What densities and initializers are told about a design."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sparkling_core.arrays import FloatArray


@dataclass(frozen=True, eq=False)
class Sampling:
    """The shots of one descent, before they have a shape."""

    shots: int
    #: Gradient raster steps in a shot.
    steps: int
    echo_index: int
    #: ADC samples in a shot.
    samples: int
    matrix: tuple[int, ...]
    #: The edge of k-space along each axis, in 1/m.
    kmax: FloatArray
    #: Largest |Δk| and |Δ²k| from one raster step to the next, in 1/m.
    speed: float
    acceleration: float
    #: From 0 to 1: how far this frame's initial shots should lie from the first frame's, towards their neighbours.
    frame_shift: float = 0.0

    @property
    def dims(self) -> int:
        return len(self.matrix)

    @property
    def points(self) -> int:
        return self.shots * (self.steps + 1)

    @property
    def time(self) -> FloatArray:
        """Each point's time from the echo, scaled so that the longer side of the shot ends at ±1."""
        return (np.arange(self.steps + 1.0) - self.echo_index) / self.arm_steps

    @property
    def arm_steps(self) -> int:
        """Steps on the longer side of the echo."""
        return max(self.echo_index, self.steps - self.echo_index)

    @property
    def arms(self) -> int:
        """2 if a shot passes through its echo point; 1 if it starts or ends there."""
        return 2 if 0 < self.echo_index < self.steps else 1


@dataclass(frozen=True, eq=False)
class Grid:
    """Equal cells that tile k-space, which runs from −1 to 1 along each axis."""

    shape: tuple[int, ...]
    sampling: Sampling

    @cached_property
    def axes(self) -> tuple[FloatArray, ...]:
        """Cell centres as fractions of kmax: one array for each axis, shaped to broadcast."""
        return np.ix_(*(((2 * np.arange(n) + 1) / n - 1).astype(np.float32) for n in self.shape))

    @cached_property
    def radius(self) -> FloatArray:
        """Each cell's distance from the centre; 1 at the end of every axis."""
        return np.asarray(np.sqrt(sum(axis**2 for axis in self.axes)))
