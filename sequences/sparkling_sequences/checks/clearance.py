"""Whether each readout, taken alone, is clear of the forbidden bands."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from sparkling_core import Finding, FloatArray, Hardware, Place
from sparkling_core.hardware import Band
from sparkling_sequences.checks.worst import Worst

#: A readout is clear if its RMS gradient in the bands is under this share of its whole RMS gradient.
CLEAR_PERCENT = 1.0


class Clearance:
    """It is measured whatever a protocol claims. `required` makes a readout that is not clear a failure."""

    def __init__(self, hardware: Hardware, *, required: bool) -> None:
        self._hardware, self._required, self._worst, self._seen = hardware, required, Worst(), False

    @property
    def clear(self) -> bool:
        return self._seen and self._worst.value <= CLEAR_PERCENT

    @property
    def settled(self) -> bool:
        """Whether further readouts would change nothing in the verdict."""
        return not self._hardware.forbidden_bands or (self._seen and not self.clear and not self._required)

    def see(self, gradients: FloatArray, where: Callable[[int], Place]) -> None:
        """Take readouts `(readouts, steps, 3)` on the raster. `where` gets the index of one."""
        window, patterns = _patterns(self._hardware.forbidden_bands, gradients.shape[1], self._hardware.raster_s)
        windowed = gradients * window[:, None]
        in_bands, whole = ((patterns @ windowed) ** 2).sum((1, 2)), (windowed**2).sum((1, 2))
        self._worst.see_all(100 * np.sqrt(in_bands / np.where(whole > 0, whole, 1)), where)
        self._seen |= bool(whole.any())

    def findings(self) -> list[Finding]:
        """Readouts that neither are nor have to be clear get no row: those on the bands speak for them."""
        if not (self._seen and (self.clear or self._required)):
            return []
        note = "" if self.clear else "these shots were not designed for these bands; design or project them again"
        return [self._worst.against("readouts in bands", CLEAR_PERCENT, "% of their RMS", note)]


@lru_cache(8)
def _patterns(bands: tuple[Band, ...], steps: int, raster_s: float) -> tuple[FloatArray, FloatArray]:
    """Return a Hann window, and rows whose squared products with a signal sum to its energy in the bands."""
    middles, rows = np.arange(steps) + 0.5, []
    for low, high in (band.edges_hz for band in bands):
        # Two frequencies for each that the readout resolves.
        count = min(int(2 * (high - low) * steps * raster_s) + 4, 256)
        step_hz = (high - low) / count
        angles = 2 * np.pi * raster_s * np.outer(low + (np.arange(count) + 0.5) * step_hz, middles)
        rows += [np.sqrt(2 * step_hz * raster_s) * wave(angles) for wave in (np.cos, np.sin)]
    return np.sin(np.pi * middles / steps) ** 2, np.concatenate(rows)
