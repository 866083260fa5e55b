"""Leopardi's partition of the sphere into regions of equal area (Electron. Trans. Numer. Anal. 25, 2006)."""

import math
from dataclasses import dataclass

import numpy as np

from sparkling_core import FloatArray
from sparkling_core.toolkit import BoolArray


@dataclass(frozen=True)
class Zone:
    """The band between two colatitudes, cut along meridians into `regions` equal parts.

    The first region is centred on azimuth 0. `shots` of the regions, from the first on, get a shot.
    """

    top: float
    bottom: float
    regions: int
    shots: int

    @property
    def solid_angle(self) -> float:
        """Of one region."""
        return 2 * math.pi * (math.cos(self.top) - math.cos(self.bottom)) / self.regions

    @property
    def colatitude(self) -> float:
        """Of a region's centre. That of a cap is its pole."""
        if self.regions == 1 and (self.top == 0 or self.bottom == math.pi):
            return 0.0 if self.top == 0 else math.pi
        return (self.top + self.bottom) / 2

    @property
    def azimuths(self) -> FloatArray:
        return 2 * np.pi * np.arange(self.shots) / self.regions

    def first_contains(self, points: FloatArray) -> BoolArray:
        """Return whether each of `points` `(..., 3)` lies in the direction of the first region."""
        x, y, z = np.moveaxis(points, -1, 0)
        colatitude = np.arctan2(np.hypot(x, y), z)
        between = (colatitude >= self.top) & (colatitude <= self.bottom)
        return np.asarray(between & (abs(np.arctan2(y, x)) <= math.pi / self.regions))


def partition(regions: int) -> list[Zone]:
    """Return the zones from north to south: a cap, collars of nearly square regions, and a cap."""
    if regions <= 2:
        edges = np.linspace(0, math.pi, regions + 1)
        return [Zone(float(edges[i]), float(edges[i + 1]), 1, 1) for i in range(regions)]
    cap = math.acos(1 - 2 / regions)
    collars = max(round((math.pi - 2 * cap) / math.sqrt(4 * math.pi / regions)), 1)
    # The regions above each ideal boundary, rounded; the boundaries then move to make the areas exact.
    ideal = regions * (1 - np.cos(np.linspace(cap, math.pi - cap, collars + 1))) / 2
    above = np.unique([0, *np.round(ideal.round(9)).astype(int), regions])
    edges = np.arccos(1 - 2 * above / regions)
    return [Zone(float(edges[i]), float(edges[i + 1]), int(n), int(n)) for i, n in enumerate(np.diff(above))]


def zones_for(shots: int, *, symmetric: bool) -> list[Zone]:
    """Return zones with a region for each shot. A symmetric shot also covers the opposite region."""
    if not symmetric:
        return partition(shots)
    zones, left = [], shots
    for zone in partition(2 * shots):
        if left:
            # Half of a zone on the equator is opposite its other half.
            zones.append(Zone(zone.top, zone.bottom, zone.regions, min(zone.regions, left)))
            left -= zones[-1].shots
    return zones
