"""The SAFE model of peripheral nerve stimulation (Hebrank and Gebhardt, ISMRM 2000)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sparkling_core.arrays import FloatArray, IntArray
from sparkling_core.constraints import PnsModel
from sparkling_core.hardware import Pns

#: After this many time constants nothing is left.
MEMORY = 20


@dataclass(frozen=True, eq=False)
class Safe(PnsModel):
    """For each axis, with s the slew and Lᵢ first-order low-pass filters: g₁·|L₁s| + g₂·L₂|s| + g₃·|L₃s|.

    The stimulation is the norm of that over the axes; 1 is the limit. Both arrays are `(3 filters, axes)`.
    """

    #: Time constants, in samples.
    tau: FloatArray
    gain: FloatArray

    @classmethod
    def of(cls, pns: Pns, raster_s: float) -> Self:
        """Return the model for slews in T/m/s, sampled on a raster."""
        tau = np.array([axis.tau_ms for axis in pns.axes]).T / (1e3 * raster_s)
        gain = np.array([np.multiply(a.weights, a.scale / a.limit_t_per_m_per_s) for a in pns.axes]).T
        return cls(tau, gain)

    @property
    def alpha(self) -> FloatArray:
        """The share of each new sample in a filter's output."""
        return 1 / (1 + self.tau)

    def filtered(self, slew: FloatArray, state: FloatArray | None = None) -> FloatArray:
        """Return the filters' outputs `(3, ..., time, axes)` for `slew` `(..., time, axes)`.

        `state` is the outputs at the sample before the first; without it the nerve starts at rest.
        """
        from scipy.signal import lfilter  # It takes most of a second to import.

        outputs = np.empty((3, slew.shape[-1], *slew.shape[:-1]))
        for (term, axis), alpha in np.ndenumerate(self.alpha[:, : slew.shape[-1]]):
            signal = abs(slew[..., axis]) if term == 1 else slew[..., axis]
            before = np.zeros(slew.shape[:-2]) if state is None else state[term, ..., axis]
            outputs[term, axis] = lfilter([alpha], [1, alpha - 1], signal, zi=(1 - alpha) * before[..., None])[0]
        return np.moveaxis(outputs, 1, -1)

    def combine(self, filtered: FloatArray) -> FloatArray:
        """Return each axis's stimulation `(..., time, axes)` from the filters' outputs."""
        return np.asarray(
            sum(gain[: part.shape[-1]] * abs(part) for gain, part in zip(self.gain, filtered, strict=True))
        )

    def by_axis(self, slew: FloatArray) -> FloatArray:
        """Return each axis's stimulation, from rest."""
        return self.combine(self.filtered(slew))

    @property
    def memory_steps(self) -> int:
        return int(MEMORY * self.tau.max()) + 1

    def decay(self, steps: int | IntArray) -> FloatArray:
        return np.asarray((1 - self.alpha.min()) ** np.asarray(steps))

    def for_design(self, slew_per_bend: float) -> "Safe":
        return Safe(self.tau, self.gain * slew_per_bend)

    def coarsened(self, stride: int) -> "Safe":
        # A filter decays over one coarse step as it does over `stride` fine ones.
        kept = (1 - self.alpha) ** stride
        return Safe(kept / (1 - kept), self.gain / stride**2)
