"""The papers' reconstruction: FISTA with a sparse wavelet transform."""

import math
from functools import partial

import numpy as np
from pydantic import Field

from sparkling_core import ReconMethod, ReconProblem
from sparkling_core.toolkit import ComplexArray, in_pieces
from sparkling_imaging.operators.wavelets import LEVELS, soft_thresholded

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
        rng, pace = np.random.default_rng(0), 1.0
        image = gridded / np.float32(norm)
        ahead = image.copy()
        for _ in range(self.iterations):
            in_pieces(partial(_descend, np.float32(norm)), ahead, gridded, problem.normal(ahead))
            # Moving the wavelets' grid at every step keeps its blocks out of the image.
            shift = rng.integers(2**LEVELS, size=gridded.ndim - problem.has_components)
            if problem.has_components:
                moved = np.array([soft_thresholded(part, threshold, shift) for part in ahead])
            else:
                moved = soft_thresholded(ahead, threshold, shift)
            before, pace = pace, (1 + math.sqrt(1 + 4 * pace**2)) / 2
            in_pieces(partial(_look_ahead, np.float32((before - 1) / pace)), image, moved)
            image, ahead = moved, image
        return image

    def _weight(self, problem: ReconProblem) -> float:
        bright = float(np.quantile(abs(problem.gridded[0] if problem.has_components else problem.gridded), 0.999))
        if problem.noise is None or "regularisation" in self.model_fields_set:
            return self.regularisation * bright
        least = LEAST_REGULARISATION if len(problem.sensitivities) > 1 else self.regularisation
        return math.hypot(least * bright, NOISE_SHARE * problem.noise)


def _descend(norm: np.float32, ahead: ComplexArray, gridded: ComplexArray, seen: ComplexArray) -> None:
    ahead += (gridded - seen) * (1 / norm)


def _look_ahead(momentum: np.float32, image: ComplexArray, moved: ComplexArray) -> None:
    """Replace the last image by the point ahead of the new one."""
    image[:] = moved + momentum * (moved - image)
