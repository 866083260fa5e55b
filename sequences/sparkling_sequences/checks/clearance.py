"""Whether each readout, taken alone, is clear of the forbidden bands."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from sparkling_core import Finding, FloatArray, Hardware, Place
from sparkling_core.toolkit import magnitude
from sparkling_core.values.hardware import Band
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

    def rests(self, gradients: FloatArray) -> bool:
        """Whether all of `(n, 3)`, in T/m, are within half a raster step's slew of zero."""
        return bool(magnitude(gradients).max() <= self._hardware.slew_t_per_m_per_s * self._hardware.raster_s / 2)

    def see(
        self, gradients: FloatArray, where: Callable[[int], Place], from_rest: Callable[[int], FloatArray | None]
    ) -> None:
        """Take readouts `(readouts, steps, 3)` on the raster. Both functions get the index of one.

        `from_rest` returns the waveform that a readout is part of, if that starts and ends at rest. Its spectrum then
        needs no window, which would smear neighbouring frequencies into a band, and the smaller share counts.
        """
        percents = self._percents(gradients, windowed=True)
        for index in np.flatnonzero(percents > self._worst.value).tolist():
            if (whole := from_rest(index)) is not None and len(whole):
                percents[index] = min(percents[index], self._percents(whole[None], windowed=False)[0])
        self._worst.see_all(percents, where)
        self._seen |= bool(gradients.any())

    def see_shots(self, gradients: FloatArray, where: Callable[[int], Place]) -> None:
        """Take readouts that have nothing around them."""
        self.see(gradients, where, lambda shot: gradients[shot] if self.rests(gradients[shot, [0, -1]]) else None)

    def findings(self) -> list[Finding]:
        """Readouts that neither are nor have to be clear get no row: those on the bands speak for them."""
        if not (self._seen and (self.clear or self._required)):
            return []
        note = "" if self.clear else "these shots were not designed for these bands; design or project them again"
        return [self._worst.against("readouts in bands", CLEAR_PERCENT, "% of their RMS", note)]

    def _percents(self, gradients: FloatArray, *, windowed: bool) -> FloatArray:
        hardware = self._hardware
        window, patterns, on_axes = _patterns(hardware.forbidden_bands, gradients.shape[1], hardware.raster_s)
        if windowed:
            gradients = gradients * window[:, None]
        in_bands, whole = ((patterns @ gradients) ** 2 * on_axes).sum((1, 2)), (gradients**2).sum((1, 2))
        return np.asarray(100 * np.sqrt(in_bands / np.where(whole > 0, whole, 1)))


@lru_cache(8)
def _patterns(bands: tuple[Band, ...], steps: int, raster_s: float) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return a Hann window; rows whose squared products with a signal sum to its energy in the bands; their axes."""
    middles, rows, on_axes = np.arange(steps) + 0.5, [], []
    for band in bands:
        low, high = band.edges_hz
        # Two frequencies for each that the readout resolves.
        count = min(int(2 * (high - low) * steps * raster_s) + 4, 256)
        step_hz = (high - low) / count
        angles = 2 * np.pi * raster_s * np.outer(low + (np.arange(count) + 0.5) * step_hz, middles)
        rows += [np.sqrt(2 * step_hz * raster_s) * wave(angles) for wave in (np.cos, np.sin)]
        on_axes += [band.on_axes] * (2 * count)
    return np.sin(np.pi * middles / steps) ** 2, np.concatenate(rows), np.array(on_axes, float)
