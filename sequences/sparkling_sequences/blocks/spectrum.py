"""A waveform's spectrum in the forbidden bands. The checks take theirs by other code, so as to be independent."""

import numpy as np

from sparkling_core import FloatArray


def spectrum_rows(hz: FloatArray, steps: int, raster_s: float) -> FloatArray:
    """Return `(2 n, steps)`: the cosine at each of n frequencies, and then the sine."""
    angles = 2 * np.pi * raster_s * np.outer(hz, np.arange(steps))
    return np.concatenate([np.cos(angles), np.sin(angles)])
