"""The 3D radial start of the 2021 paper."""

import math

import numpy as np

from sparkling_core import FloatArray, InputError, Sampling
from sparkling_plugins.initializers.spokes import Spokes, angle_range, require_dims, unit_vectors


class RadialGrid(Spokes):
    """√shots spokes in a plane, each tilted out of it √shots times (Chaithya et al. 2021)."""

    name = "radial-grid"

    def directions(self, sampling: Sampling) -> FloatArray:
        require_dims(self, sampling, 3)
        side = math.isqrt(sampling.shots)
        if side**2 != sampling.shots:
            raise InputError(
                f'readout.shots = {sampling.shots} is not a square, which initializer.name = "radial-grid" needs.',
                key="readout.shots",
                remedy=f'Use {side**2} or {(side + 1) ** 2}, or the initializer "radial".',
            )
        azimuth, tilt = np.divmod(np.arange(sampling.shots), side)
        # Half a step away from z, where the spokes of all azimuths would coincide.
        return unit_vectors(np.cos(math.pi * (tilt + 0.5) / side), azimuth * angle_range(sampling) / side)
