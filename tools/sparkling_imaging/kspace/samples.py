"""Where and when a trajectory's ADC samples lie."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sparkling_core import FloatArray, InputError, Trajectory
from sparkling_core.toolkit import parallel_map, split
from sparkling_sequences.blocks.adc import Adc

_SHOTS_AT_ONCE = 16


@dataclass(frozen=True, eq=False)
class Samples:
    """The samples of all shots, shot after shot."""

    #: `(samples, dims)` as k × FOV / matrix, within ±0.5.
    positions: FloatArray
    #: `(samples,)` from the echo.
    times_s: FloatArray

    @classmethod
    def of(cls, trajectory: Trajectory, *, at_most: int | None = None) -> Self:
        """Take every ADC sample, or every n-th of each shot if there are more than `at_most`."""
        protocol, k = trajectory.protocol, trajectory.k
        adc = Adc.of(protocol)
        every = -(-len(k) * adc.samples // at_most) if at_most else 1
        echo_s = protocol.echo_index * protocol.hardware.raster_s
        times_s = (np.arange(0, adc.samples, every) + 0.5) * adc.dwell_s - echo_s
        positions = np.empty((len(k), len(times_s), k.shape[-1]), np.float32)
        units_per_m = np.tile(2 * protocol.geometry.kmax, (len(times_s), 1))

        def fill(shots: slice) -> None:
            positions[shots] = adc.sample(k[shots], every) / units_per_m

        parallel_map(fill, split(len(k), at_most=_SHOTS_AT_ONCE))
        return cls(positions.reshape(-1, k.shape[-1]), np.tile(times_s.astype(np.float32), len(k)))


def positions_of(
    trajectory: Trajectory | FloatArray, shape: tuple[int, ...] | None
) -> tuple[FloatArray, tuple[int, ...]]:
    """Return `(…, dims)` within ±0.5 and the matrix, from a design or from just those two."""
    if isinstance(trajectory, Trajectory):
        if shape not in (None, matrix := trajectory.protocol.geometry.matrix):
            raise InputError(f"`shape` is {shape}, and the trajectory's matrix is {matrix}.", remedy="Leave it out.")
        return Samples.of(trajectory).positions.reshape(len(trajectory.k), -1, len(matrix)), matrix
    if shape is None or not isinstance(trajectory, np.ndarray) or trajectory.shape[-1:] != (len(shape),):
        raise InputError(
            f"`trajectory` should be a Trajectory, and its type is {type(trajectory).__name__}.",
            remedy="An array needs a `shape` too, with a size for each of its columns.",
        )
    return trajectory, tuple(shape)
