"""The papers' reconstruction: FISTA with a sparse wavelet transform."""

import math

import numpy as np
from pydantic import Field

from sparkling_core import ReconMethod, ReconProblem
from sparkling_core.toolkit import ComplexArray
from sparkling_imaging.operators.solvers import fista
from sparkling_imaging.operators.wavelets import Wavelets
from sparkling_imaging.recon.series import Series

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
        first = problem.gridded[0] if problem.has_components else problem.gridded
        penalty = Wavelets(self.weight(problem, first), first.ndim)
        return fista(problem.normal, problem.gridded, penalty, norm=problem.norm(), iterations=self.iterations)

    def weight(self, problem: ReconProblem | Series, gridded: ComplexArray) -> float:
        """Return λ for a problem whose first image is `gridded`."""
        bright = float(np.quantile(abs(gridded), 0.999))
        if problem.noise is None or "regularisation" in self.model_fields_set:
            return self.regularisation * bright
        least = LEAST_REGULARISATION if len(problem.sensitivities) > 1 else self.regularisation
        return math.hypot(least * bright, NOISE_SHARE * problem.noise)
