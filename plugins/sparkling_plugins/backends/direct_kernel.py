"""The inner loop of the `direct` backend."""

from typing import Any

import numpy as np

from sparkling_core import FloatArray
from sparkling_plugins.numerics.jit import kernel


@kernel
def add_pairs(points: Any, sources: Any, masses: Any, power: int, squared_softening: float) -> FloatArray:
    """Sum over `sources` `(m, 3)` at `points` `(3, n)`. Points are the inner loop, which then vectorises."""
    n = points.shape[1]
    x, y, z = points[0], points[1], points[2]
    along_x, along_y, along_z = np.zeros(n), np.zeros(n), np.zeros(n)
    for j in range(len(sources)):
        source_x, source_y, source_z, mass = sources[j, 0], sources[j, 1], sources[j, 2], masses[j]
        for i in range(n):
            dx, dy, dz = x[i] - source_x, y[i] - source_y, z[i] - source_z
            squared = dx * dx + dy * dy + dz * dz + squared_softening
            falloff = (np.sqrt(squared) if power & 1 else 1.0) * (squared if power & 2 else 1.0)
            weight = mass / falloff if squared > 0 else 0.0
            along_x[i] += weight * dx
            along_y[i] += weight * dy
            along_z[i] += weight * dz
    return np.stack((along_x, along_y, along_z))
