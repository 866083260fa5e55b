"""Stimulation that is linear in the slew."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sparkling_core import FloatArray, InputError
from sparkling_core._support.display import brief_repr
from sparkling_core.toolkit import IntArray, PnsModel

#: Terms are added until Σ|error| is under this share of Σ|kernel|. That is far inside the projectors' aim.
TOLERANCE, MAX_TERMS = 1e-4, 10
#: Above this share a design would lose too much to shrinking, which removes what the projectors do not see.
USELESS = 0.01
#: The fit is made at this many steps, which lie closest at the start. Its error is measured at all.
FITTED_STEPS = 150


@dataclass(frozen=True, eq=False)
class Exponentials:
    """Σ gains · keptⁿ, for n from 0 to `steps` − 1, and zero after that."""

    kept: FloatArray
    gains: FloatArray
    steps: int

    @property
    def kernel(self) -> FloatArray:
        return np.asarray(self.kept ** np.arange(self.steps)[:, None] @ self.gains)

    @staticmethod
    def fitted(kernel: FloatArray) -> "Exponentials":
        """Fit by variable projection: only the time constants are searched, and the gains follow from them."""
        from scipy.optimize import least_squares

        length, total = len(kernel), abs(kernel).sum()
        steps = np.unique(np.geomspace(1, length, FITTED_STEPS).round().astype(int)) - 1
        # Each stands for the steps around it, and the long, low tail counts as much as the peak.
        emphasis = np.sqrt(np.diff(steps, prepend=-1) * (steps + length / 20))
        goal = kernel[steps] * emphasis / total

        def solved(log_rates: FloatArray) -> tuple[FloatArray, FloatArray]:
            terms = np.exp(-np.outer(steps, np.exp(log_rates))) * emphasis[:, None]
            # Terms that nearly cancel each other would not do in float32.
            gains = np.linalg.lstsq(terms, goal, rcond=1e-5)[0]
            return gains * total, terms @ gains - goal

        def residual(log_rates: FloatArray) -> FloatArray:
            return solved(log_rates)[1]

        fits, slowest = [], -np.log(length)
        for count in range(1, MAX_TERMS + 1):
            start = np.linspace(slowest, min(slowest + count + 1, 2), count + 2)[1:-1]
            found = least_squares(residual, start, bounds=(slowest - 5, 4), gtol=1e-14, max_nfev=40).x
            fit = Exponentials(np.exp(-np.exp(found)), solved(found)[0], length)
            fits.append((abs(fit.kernel - kernel).sum() / total, fit))
            if fits[-1][0] < TOLERANCE:
                break
        error, fit = min(fits, key=lambda found: found[0])
        if error > USELESS:
            raise InputError(
                f"limits.pns_percent cannot follow this PNS model: {MAX_TERMS} decaying exponentials miss its kernel "
                f"by {error:.1%}.",
                key="limits.pns_percent",
                remedy="Lower limits.slew_t_per_m_per_s instead.",
            )
        return fit

    def coarsened(self, stride: int) -> "Exponentials":
        """Return the terms for the second differences of every `stride`-th point."""
        gains = self.gains * (self.kept ** np.arange(stride)[:, None]).sum(0) / stride**2
        return Exponentials(self.kept**stride, gains, max(round(self.steps / stride), 1))


@dataclass(frozen=True, eq=False)
class ImpulseResponse(PnsModel):
    """A PNS model that is a convolution. Each axis's stimulation is `abs(weight · (kernel * slew))`."""

    #: `(steps,)`: the stimulation by a unit of slew that lasts one raster step, in that step and in later ones.
    kernel: FloatArray
    #: Factors on x, y and z.
    weights: tuple[float, float, float] = (1.0, 1.0, 1.0)

    __repr__ = brief_repr

    def __post_init__(self) -> None:
        if np.ndim(self.kernel) != 1 or not np.isfinite(self.kernel).all() or not np.any(self.kernel):
            raise InputError("a PNS model's kernel should be one row of finite numbers that are not all zero.")

    def filtered(self, slew: FloatArray) -> FloatArray:
        """Convolve slews with the kernel, from rest and without the weights.

        Args:
            slew: `(..., time, axes)` in T/m/s.

        Returns:
            Signed values of that shape.
        """
        from scipy.signal import oaconvolve  # It takes most of a second to import.

        steps, by_axis = slew.shape[-2], np.swapaxes(slew, -1, -2)
        kernel = self.kernel[:steps].reshape((1,) * (slew.ndim - 1) + (-1,))
        return np.swapaxes(oaconvolve(by_axis, kernel, axes=-1)[..., :steps], -1, -2)

    def by_axis(self, slew: FloatArray) -> FloatArray:
        return np.asarray(abs(self.filtered(slew) * self.weights[: slew.shape[-1]]))

    @property
    def memory_steps(self) -> int:
        return len(self.kernel)

    def decay(self, steps: int | IntArray) -> FloatArray:
        """Return the share of the stimulation by a long, steady slew that is left some time after it.

        It is no bound for other slews: those of both signs can cancel now and not later.

        Args:
            steps: That time, in raster steps; a number or an array.
        """
        left = np.append(np.cumsum(abs(self.kernel[::-1]))[::-1], 0)
        return np.asarray(left[np.minimum(steps, self.memory_steps)] / left[0])

    def for_design(self, slew_per_bend: float) -> "ImpulseResponse":
        return ImpulseResponse(self.kernel * slew_per_bend, self.weights)

    def coarsened(self, stride: int) -> "ImpulseResponse":
        # The terms stay those of the finest level, so that none has to be fitted again.
        terms = self.exponentials.coarsened(stride)
        coarse = ImpulseResponse(terms.kernel, self.weights)
        vars(coarse)["exponentials"] = terms
        return coarse

    @cached_property
    def exponentials(self) -> Exponentials:
        """The kernel as recursive filters. They steer the projectors; `by_axis` alone says what is within a limit."""
        return Exponentials.fitted(self.kernel)
