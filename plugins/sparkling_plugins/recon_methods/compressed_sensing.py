"""The papers' reconstruction: FISTA with a sparse wavelet transform."""

import math

import numpy as np
from pydantic import Field

from sparkling_core import ReconMethod, ReconProblem
from sparkling_core.toolkit import ComplexArray

WAVELET, LEVELS = "sym8", 4
#: Where the noise is known, λ is this share of it. With several coils, aliasing alone needs the second.
NOISE_SHARE, LEAST_REGULARISATION = 0.4, 1e-3


class CompressedSensing(ReconMethod):
    """Compressed sensing: FISTA on ½‖Ax − y‖²_W + λ‖wavelet details‖₁ (Lazarus et al. 2019)."""

    name = "cs"
    takes_components = True
    iterations: int = Field(40, ge=1, le=10_000, description="Of FISTA.")
    regularisation: float = Field(
        3e-3, ge=0, le=1, description="λ over the gridded image's bright end. Unless set, it follows a known noise."
    )

    def solve(self, problem: ReconProblem) -> ComplexArray:
        gridded, norm = problem.gridded, problem.norm()
        threshold = self._weight(problem) / norm
        rng, axes = np.random.default_rng(0), tuple(range(gridded.ndim - problem.has_components))
        image = ahead = gridded / np.float32(norm)
        pace = 1.0
        for _ in range(self.iterations):
            moved = ahead + (gridded - problem.normal(ahead)) / np.float32(norm)
            # Moving the wavelets' grid at every step keeps its blocks out of the image.
            shift = rng.integers(2**LEVELS, size=len(axes))
            for part in moved if problem.has_components else [moved]:
                part[:] = np.roll(_soft_thresholded(np.roll(part, shift, axes), threshold, LEVELS), -shift, axes)
            before, pace = pace, (1 + math.sqrt(1 + 4 * pace**2)) / 2
            image, ahead = moved, moved + np.float32((before - 1) / pace) * (moved - image)
        return image

    def _weight(self, problem: ReconProblem) -> float:
        bright = float(np.quantile(abs(problem.gridded[0] if problem.has_components else problem.gridded), 0.999))
        if problem.noise is None or "regularisation" in self.model_fields_set:
            return self.regularisation * bright
        least = LEAST_REGULARISATION if len(problem.sensitivities) > 1 else self.regularisation
        return math.hypot(least * bright, NOISE_SHARE * problem.noise)


def _soft_thresholded(image: ComplexArray, threshold: float, levels: int) -> ComplexArray:
    """Shrink the wavelet details. An odd axis gets a zero, which keeps the transform tight."""
    import pywt

    if not levels or not threshold or min(image.shape) < 4:
        return image
    bands = pywt.dwtn(np.pad(image, [(0, n % 2) for n in image.shape]), WAVELET, "periodization")
    for name, band in bands.items():
        if "d" in name:
            band *= 1 - np.float32(threshold) / np.maximum(abs(band), np.float32(threshold))
        else:
            bands[name] = _soft_thresholded(band, threshold, levels - 1)
    return np.asarray(pywt.idwtn(bands, WAVELET, "periodization")[tuple(map(slice, image.shape))])
