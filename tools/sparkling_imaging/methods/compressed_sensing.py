"""Compressed sensing: the image that fits the samples, and is sparse in its patches or its wavelets."""

import math
from collections.abc import Callable
from functools import partial
from itertools import count
from typing import Literal

import numpy as np
import scipy
from pydantic import Field

from sparkling_core import FloatArray, ReconMethod, ReconProblem
from sparkling_core.toolkit import ComplexArray, magnitude, thread_count
from sparkling_imaging.calibration.noise import readout_noise
from sparkling_imaging.operators.patches import denoised
from sparkling_imaging.operators.solvers import adaptive_fista, fista, length
from sparkling_imaging.operators.wavelets import Wavelets

#: Where the noise is known, λ is this share of it. With several coils, aliasing alone needs the second.
NOISE_SHARE, LEAST_REGULARISATION = 0.4, 1e-3
#: The patches' threshold is this many λ. It starts at a share of the bright end, and falls by a factor in each
#: iteration: that removes the aliasing in half as many.
_THRESHOLD, _FIRST_THRESHOLD, _FALL = 5.5, 0.2, 0.7
#: The image has converged when an iteration changes it by this share.
_CONVERGED = 2e-3
#: From the mean of its series an image takes so many iterations, unless it is then further from it than this share.
_FROM_MEAN, _NEAR = 4, 0.1


class Regularised(ReconMethod):
    """A method with a λ."""

    iterations: int = Field(40, ge=1, le=10_000, description="Of FISTA.")
    regularisation: float = Field(
        3e-3, ge=0, le=1, description="λ over the gridded image's bright end. Unless set, it follows a known noise."
    )

    def weight(self, bright: float, noise: float | None, coils: int) -> float:
        """Return λ, for a gridded image with that bright end and noise."""
        if noise is None or "regularisation" in self.model_fields_set:
            return self.regularisation * bright
        return math.hypot((LEAST_REGULARISATION if coils > 1 else self.regularisation) * bright, NOISE_SHARE * noise)


def bright_end(image: ComplexArray) -> float:
    return float(np.quantile(abs(image), 0.999))


class Sparse(Regularised):
    """A method that seeks an image which is sparse in its patches or its wavelets."""

    penalty: Literal["patches", "wavelets"] = Field("patches", description="The second is the papers' L1 norm.")
    iterations: int = Field(40, ge=1, le=10_000, description="Unless set, `patches` stops when it has converged.")
    extrapolate: bool = Field(False, description="Keep what `patches` guesses beyond the sampled ball of k-space.")

    def _solve(self, problem: ReconProblem, shrink: Callable[[ComplexArray, float], ComplexArray]) -> ComplexArray:
        """`shrink` is given all images along a first axis, and the patches' threshold."""
        first, coils = problem.gridded[0] if problem.has_components else problem.gridded, len(problem.sensitivities)
        bright = bright_end(first)
        if self.penalty == "wavelets":
            penalty = Wavelets(self.weight(bright, problem.noise, coils), first.ndim)
            return fista(problem.normal, problem.gridded, penalty, norm=problem.norm(), iterations=self.iterations)
        noise = problem.noise or problem.noise_gain * readout_noise(problem.positions, problem.data)
        last = _THRESHOLD * self.weight(bright, noise, coils)
        excess = _FIRST_THRESHOLD * bright * (problem.start is None and last > 0)
        thresholds = (math.hypot(last, excess * _FALL**iteration) for iteration in count())

        def denoise(images: ComplexArray, step: float) -> ComplexArray:
            return shrink(images.reshape(-1, *first.shape), next(thresholds) * math.sqrt(step)).reshape(images.shape)

        solve, start = partial(adaptive_fista, problem.normal, problem.gridded, denoise), problem.start
        if "iterations" in self.model_fields_set:
            image = solve(None, self.iterations, 0)
        elif start is None or length((image := solve(start, _FROM_MEAN, 0)) - start) > _NEAR * length(start):
            image = solve(None if start is None else image, self.iterations, _CONVERGED)
        image = image if self.extrapolate else _as_sampled(image, problem.positions)
        return np.asarray(image * problem.sensitivities.any(0))


class CompressedSensing(Sparse):
    """Compressed sensing: FISTA on ½‖Ax − y‖²_W, with a penalty on the image's patches or on its wavelets."""

    name = "cs"
    takes_components = True
    from_mean: bool = Field(True, description="Unless `iterations` is set, a time series starts from its mean.")

    @property
    def takes_start(self) -> bool:  # type: ignore[override]
        return self.from_mean and self.penalty == "patches" and "iterations" not in self.model_fields_set

    def solve(self, problem: ReconProblem) -> ComplexArray:
        return self._solve(problem, lambda images, threshold: np.array([denoised(one, threshold) for one in images]))


def _as_sampled(image: ComplexArray, positions: FloatArray) -> ComplexArray:
    """Remove what lies further out in k-space than any sample, and so is the penalty's guess."""
    axes = tuple(range(-positions.shape[1], 0))
    squares = sum(np.ix_(*(scipy.fft.fftfreq(image.shape[axis]).astype(np.float32) ** 2 for axis in axes)))
    spectrum = scipy.fft.fftn(image, axes=axes, workers=thread_count())
    spectrum *= squares <= max(magnitude(positions).max(), 0.5) ** 2 + 1e-6
    return np.asarray(scipy.fft.ifftn(spectrum, axes=axes, overwrite_x=True, workers=thread_count()))
