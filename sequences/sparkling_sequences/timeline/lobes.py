"""Trapezoids within gradient limits. Times are in raster steps, gradients in Hz/m and areas in 1/m."""

import math
from dataclasses import dataclass

import numpy as np

from sparkling_core import FloatArray
from sparkling_core.arrays import IntArray
from sparkling_core.hardware import Band

#: A quiet lobe has, in each forbidden band, at most this share of the amplitude of a blip of its area.
QUIET = 0.03


def steps_for(duration_s: float, raster_s: float) -> int:
    """Return the raster steps that cover a duration."""
    return math.ceil(duration_s / raster_s - 1e-9)


@dataclass(frozen=True)
class Lobe:
    """The timing of a symmetric trapezoid, which all axes share. With no rise it is absent."""

    rise: int = 0
    flat: int = 0

    @property
    def steps(self) -> int:
        return 2 * self.rise + self.flat

    @property
    def width(self) -> int:
        """Area over amplitude."""
        return self.rise + self.flat

    def samples(self) -> FloatArray:
        """Return the shape, with a peak of 1, at the middle of each step."""
        middle = np.arange(self.steps) + 0.5
        return np.asarray(np.minimum(np.minimum(middle, self.steps - middle) / max(self.rise, 1), 1))


@dataclass(frozen=True)
class Shaper:
    """Chooses the shortest lobes within limits; with `bands`, the shortest that are quiet in them."""

    gradient: float
    slew: float
    raster_s: float
    bands: tuple[Band, ...] = ()
    #: How many periods of the lowest band a lobe may grow by to become quiet.
    quiet_periods: float = 0.0

    def rise(self, amplitude: float) -> int:
        """Return the steps needed to reach an amplitude."""
        return max(steps_for(amplitude / self.slew, self.raster_s), 1)

    def for_area(self, area: float) -> Lobe:
        """Return a lobe that can have any area up to this one."""
        if area <= 0:
            return Lobe()
        amplitude = min(self.gradient, math.sqrt(area * self.slew))
        rise = self.rise(amplitude)
        shortest = Lobe(rise, max(steps_for(area / amplitude, self.raster_s) - rise, 0))
        if not self.bands:
            return shortest
        longer = np.arange(0, self._spare_steps + 1, self._spare_steps // 150 + 1)
        rises, widths = (grid.ravel() for grid in np.meshgrid(shortest.rise + longer, shortest.width + longer))
        fitting = (widths >= rises) & (rises + widths <= shortest.steps + self._spare_steps)
        return self._quietest(rises[fitting], widths[fitting])

    def around(self, flat: int, amplitude: float) -> Lobe:
        """Return a lobe with a given flat top."""
        if not self.bands:
            return Lobe(self.rise(amplitude), flat)
        rises = self.rise(amplitude) + np.arange(self._spare_steps // 2 + 1)
        return self._quietest(rises, rises + flat)

    @property
    def _spare_steps(self) -> int:
        return steps_for(self.quiet_periods / min(band.centre_hz for band in self.bands), self.raster_s)

    def _quietest(self, rises: IntArray, widths: IntArray) -> Lobe:
        """A trapezoid is two rectangles convolved, so its spectrum is the product of two sincs."""
        loudness = np.full(len(rises), QUIET)
        for band in self.bands:
            cycles = np.linspace(*band.edges_hz, 9)[:, None] * self.raster_s
            spectrum = np.sinc(cycles * rises) * np.sinc(cycles * widths)
            loudness = np.maximum(loudness, np.sqrt(np.mean(spectrum**2, 0)))
        best = np.lexsort((rises + widths, loudness))[0]
        return Lobe(int(rises[best]), int(widths[best] - rises[best]))
