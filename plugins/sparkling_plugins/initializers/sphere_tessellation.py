"""Spokes through equal parts of the sphere."""

import math

import numpy as np

from sparkling_core import FloatArray, Sampling
from sparkling_plugins.initializers.spokes import Spokes, angle_range, require_dims, unit_vectors
from sparkling_plugins.sphere_partition import zones_for


class SphereTessellation(Spokes):
    """One spoke through the centre of each region of Leopardi's equal-area partition."""

    name = "sphere-tessellation"

    def directions(self, sampling: Sampling) -> FloatArray:
        require_dims(self, sampling, 3)
        zones = zones_for(sampling.shots, symmetric=angle_range(sampling) == math.pi)
        heights = np.concatenate([np.full(zone.shots, math.cos(zone.colatitude)) for zone in zones])
        return unit_vectors(heights, np.concatenate([zone.azimuths for zone in zones]))
