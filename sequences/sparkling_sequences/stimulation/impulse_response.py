"""Stimulation that is linear in the slew."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sparkling_core import FloatArray, InputError
from sparkling_core._support.reprs import brief_repr
from sparkling_core.toolkit import IntArray, PnsModel
from sparkling_sequences.stimulation.exponentials import Exponentials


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
