"""Twisted projection imaging."""

import numpy as np
from pydantic import Field

from sparkling_core import FloatArray, Sampling
from sparkling_plugins.initializers.radial import Radial
from sparkling_plugins.initializers.spokes import require_dims, unit_vectors


class Tpi(Radial):
    """3D spokes that twist on their cones beyond a radius, so that the density is constant there."""

    name = "tpi"
    radial_fraction: float | None = Field(
        None,
        ge=0.02,
        le=1,
        description="Where the twist starts, as a fraction of kmax. Default: as early as can be played.",
    )

    def shots(self, sampling: Sampling) -> FloatArray:
        require_dims(self, sampling, 3)
        start = self.radial_fraction or _earliest_twist(sampling)
        # At constant speed, the density is constant if the radius grows as the cube root of the path.
        path = abs(sampling.time) * _length(start)
        radius = np.where(path < start, path, np.cbrt(start**3 + 3 * start**2 * (path - start))).clip(0, 1)
        slope = np.sqrt(np.maximum((radius / start) ** 4 - 1, 0))
        x, y, z = self.directions(sampling).T[:, :, None]
        azimuth = np.arctan2(y, x) + (slope - np.arctan(slope)) / (2 * np.maximum(np.hypot(x, y), 1e-6))
        directions = unit_vectors(np.broadcast_to(z, azimuth.shape), azimuth)
        return self.directed(directions * (np.sign(sampling.time) * radius)[:, None], sampling)


def _length(start: float) -> float:
    """Return the length of an arm, as a multiple of kmax."""
    return start + (1 - start**3) / (3 * start**2)


def _earliest_twist(sampling: Sampling) -> float:
    """Narrow cones, and the bend where the twist starts, stay too tight. The projection rounds them off."""
    kmax = float(sampling.kmax.max())
    for start in np.linspace(0.02, 1, 99).tolist():
        speed = _length(start) * kmax / sampling.arm_steps
        if speed <= sampling.speed and speed**2 <= sampling.acceleration * start * kmax / 2:
            return float(start)
    return 1.0
