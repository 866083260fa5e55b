"""Trapezoids within gradient limits. Times are in raster steps, gradients in Hz/m and areas in 1/m."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sparkling_core import FloatArray
from sparkling_core.toolkit import IntArray
from sparkling_core.values.hardware import Band


def steps_for(duration_s: float, raster_s: float) -> int:
    """Return the raster steps that cover a duration."""
    return math.ceil(duration_s / raster_s - 1e-9)


@dataclass(frozen=True)
class Lobe:
    """The timing of a symmetric trapezoid, which all axes share. With no rise it is absent."""

    #: The length of each ramp, in raster steps.
    rise: int = 0
    #: The length of the flat top, in raster steps.
    flat: int = 0

    @property
    def steps(self) -> int:
        """Its whole length, in raster steps."""
        return 2 * self.rise + self.flat

    @property
    def width(self) -> int:
        """Its area over its amplitude, in raster steps."""
        return self.rise + self.flat

    def samples(self) -> FloatArray:
        """Return the shape `(steps,)`, with a flat top of 1, at the middle of each step."""
        middle = np.arange(self.steps) + 0.5
        return np.asarray(np.minimum(np.minimum(middle, self.steps - middle) / max(self.rise, 1), 1))


@dataclass(frozen=True)
class TrapezoidDesigner:
    """Chooses the shortest lobes within limits; with `bands`, the shortest that avoid those resonances."""

    gradient: float
    slew: float
    raster_s: float
    bands: tuple[Band, ...] = ()
    #: How many periods of the lowest band a lobe may grow by to avoid the bands.
    quiet_periods: float = 0.0
    #: A lobe avoids a band if it has there at most this share of the amplitude of a blip of its area.
    quiet: float = 0.03

    def rise(self, amplitude: float, corners: FloatArray | None = None) -> int:
        """Return the steps needed to reach an amplitude.

        Here and below, `corners` `(n, 3)` may bound the vector more closely than its size does. Under a PNS limit,
        that saves time along the less sensitive axes.
        """
        return max(steps_for(amplitude / self.slew, self.raster_s), 1)

    def for_area(self, area: float, corners: FloatArray | None = None) -> Lobe:
        """Return a lobe that can have any area up to this one."""
        if area <= 0:
            return Lobe()
        shortest = self._shortest(area, corners)
        # Without the limits, which a longer lobe keeps anyway, more calls share the cache.
        key = TrapezoidDesigner(0, 0, self.raster_s, self.bands, self.quiet_periods, self.quiet)
        return _avoiding_bands(key, shortest) if self.bands else shortest

    def around(self, flat: int, amplitude: float, corners: FloatArray | None = None) -> Lobe:
        """Return a lobe with a given flat top."""
        if not self.bands:
            return Lobe(self.rise(amplitude, corners), flat)
        rises = self.rise(amplitude, corners) + np.arange(self._spare_steps // 2 + 1)
        return self._least_in_bands(rises, rises + flat)

    def _shortest(self, area: float, corners: FloatArray | None) -> Lobe:
        amplitude = min(self.gradient, math.sqrt(area * self.slew))
        rise = self.rise(amplitude)
        return Lobe(rise, max(steps_for(area / amplitude, self.raster_s) - rise, 0))

    @property
    def _spare_steps(self) -> int:
        return steps_for(self.quiet_periods / min(band.centre_hz for band in self.bands), self.raster_s)

    def _least_in_bands(self, rises: IntArray, widths: IntArray) -> Lobe:
        """A trapezoid is two rectangles convolved, so its spectrum is the product of two sincs."""
        in_bands = np.full(len(rises), self.quiet)
        for band in self.bands:
            cycles = np.linspace(*band.edges_hz, 9)[:, None] * self.raster_s
            spectrum = np.sinc(cycles * rises) * np.sinc(cycles * widths)
            in_bands = np.maximum(in_bands, np.sqrt(np.mean(spectrum**2, 0)))
        best = np.lexsort((rises + widths, in_bands))[0]
        return Lobe(int(rises[best]), int(widths[best] - rises[best]))


@lru_cache(1024)
def _avoiding_bands(shaper: TrapezoidDesigner, shortest: Lobe) -> Lobe:
    """A longer rise or width keeps every limit that the shortest keeps."""
    spare = shaper._spare_steps
    longer = np.arange(0, spare + 1, spare // 150 + 1)
    rises, widths = (grid.ravel() for grid in np.meshgrid(shortest.rise + longer, shortest.width + longer))
    fitting = (widths >= rises) & (rises + widths <= shortest.steps + spare)
    return shaper._least_in_bands(rises[fitting], widths[fitting])


def spectrum_rows(hz: FloatArray, steps: int, raster_s: float) -> FloatArray:
    """Return `(2 n, steps)`: the cosine at each of n frequencies, and then the sine."""
    angles = 2 * np.pi * raster_s * np.outer(hz, np.arange(steps))
    return np.concatenate([np.cos(angles), np.sin(angles)])
