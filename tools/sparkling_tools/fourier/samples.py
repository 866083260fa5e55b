"""Where and when a trajectory's ADC samples lie."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sparkling_core import FloatArray, Trajectory
from sparkling_sequences import Adc

_SHOTS_AT_ONCE = 64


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
        kept = slice(None, None, -(-len(k) * adc.samples // at_most) if at_most else 1)
        times = (np.arange(adc.samples) + 0.5) * adc.dwell_s - protocol.echo_index * protocol.hardware.raster_s
        positions = np.empty((len(k), len(times[kept]), k.shape[-1]), np.float32)
        for first in range(0, len(k), _SHOTS_AT_ONCE):
            shots = slice(first, first + _SHOTS_AT_ONCE)
            positions[shots] = adc.sample(k[shots])[:, kept] / (2 * protocol.geometry.kmax)
        return cls(positions.reshape(-1, k.shape[-1]), np.tile(times[kept].astype(np.float32), len(k)))
