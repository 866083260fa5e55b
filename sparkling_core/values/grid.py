"""What densities and initializers are told about a design."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sparkling_core._support.arrays import FloatArray
from sparkling_core._support.display import brief_repr


@dataclass(frozen=True, eq=False)
class Sampling:
    """The shots of one descent, before they have a shape. `Job.sampling` makes one."""

    #: How many there are. In a stack, those of one plane.
    shots: int
    #: Gradient raster steps in a shot. It has one point more.
    steps: int
    #: The point of a shot that is played at TE.
    echo_index: int
    #: ADC samples in a shot.
    samples: int
    #: The image's pixels along each axis.
    matrix: tuple[int, ...]
    #: `(dims,)`: the edge of k-space along each axis, in 1/m.
    kmax: FloatArray
    #: The largest ‖Δk‖ in one raster step, in 1/m.
    speed: float
    #: The largest ‖Δ²k‖ from one raster step to the next, in 1/m.
    acceleration: float
    #: How far this frame's initial shots should lie from the first frame's, towards their neighbours, from 0 to 1.
    #: Shots whose echo is at k = 0 are turned so by the job.
    frame_shift: float = 0.0

    __repr__ = brief_repr

    @property
    def dims(self) -> int:
        """The number of axes, 2 or 3."""
        return len(self.matrix)

    @property
    def points(self) -> int:
        """The points in all shots together."""
        return self.shots * (self.steps + 1)

    @property
    def time(self) -> FloatArray:
        """`(steps + 1,)`: each point's time from the echo, scaled so that the longer side of the shot ends at ±1."""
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
    """The cells on which a density is evaluated. They are equal, and tile k-space from −1 to 1 along each axis."""

    #: The cells along x, y and, in 3D, z. It need not be the image's matrix.
    shape: tuple[int, ...]
    #: The shots that will follow the density.
    sampling: Sampling

    @cached_property
    def axes(self) -> tuple[FloatArray, ...]:
        """The cells' centres as fractions of kmax, in one array for each axis, shaped to broadcast to `shape`."""
        return np.ix_(*(((2 * np.arange(n) + 1) / n - 1).astype(np.float32) for n in self.shape))

    @cached_property
    def radius(self) -> FloatArray:
        """Each cell's distance from the centre, in an array of `shape`. It is 1 at the end of every axis."""
        return np.asarray(np.sqrt(sum(axis**2 for axis in self.axes)))
