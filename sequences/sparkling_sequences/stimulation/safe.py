"""The SAFE model of peripheral nerve stimulation (Hebrank and Gebhardt, ISMRM 2000)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sparkling_core import FloatArray
from sparkling_core._support.display import brief_repr
from sparkling_core.toolkit import IntArray, PnsModel
from sparkling_core.values.hardware import Pns
from sparkling_sequences.stimulation.interface import PnsPlugin

#: After this many time constants nothing is left.
MEMORY = 20


@dataclass(frozen=True, eq=False)
class Safe(PnsModel):
    """Siemens' SAFE model of peripheral nerve stimulation.

    For each axis, with s the slew and Lᵢ first-order low-pass filters, the stimulation is::

        g₁·|L₁s| + g₂·L₂|s| + g₃·|L₃s|

    See Hebrank and Gebhardt, "SAFE-Model: a new method for predicting peripheral nerve stimulations in MRI", Proc ISMRM
    8:2007, 2000.
    """

    #: `(3 filters, axes)`: the time constants, in raster steps.
    tau: FloatArray
    #: `(3 filters, axes)`: the factors g, for each unit of slew.
    gain: FloatArray

    __repr__ = brief_repr

    @classmethod
    def of(cls, pns: Pns, raster_s: float) -> Self:
        """Return the model for slews in T/m/s.

        Args:
            pns: A profile's parameters, as `hardware.pns`.
            raster_s: The time from one slew to the next.
        """
        tau = np.array([axis.tau_ms for axis in pns.axes]).T / (1e3 * raster_s)
        gain = np.array([np.multiply(a.weights, a.scale / a.limit_t_per_m_per_s) for a in pns.axes]).T
        return cls(tau, gain)

    @property
    def alpha(self) -> FloatArray:
        """`(3 filters, axes)`: the share of each new sample in a filter's output."""
        return 1 / (1 + self.tau)

    def filtered(self, slew: FloatArray, state: FloatArray | None = None) -> FloatArray:
        """Run the three filters.

        Args:
            slew: `(..., time, axes)` in T/m/s.
            state: `(3, ..., axes)`, their outputs at the sample before the first. Default: the nerve starts at rest.

        Returns:
            `(3, ..., time, axes)`: their outputs, in T/m/s.
        """
        from scipy.signal import lfilter  # It takes most of a second to import.

        outputs = np.empty((3, slew.shape[-1], *slew.shape[:-1]))
        for (term, axis), alpha in np.ndenumerate(self.alpha[:, : slew.shape[-1]]):
            signal = abs(slew[..., axis]) if term == 1 else slew[..., axis]
            before = np.zeros(slew.shape[:-2]) if state is None else state[term, ..., axis]
            outputs[term, axis] = lfilter([alpha], [1, alpha - 1], signal, zi=(1 - alpha) * before[..., None])[0]
        return np.moveaxis(outputs, 1, -1)

    def combine(self, filtered: FloatArray) -> FloatArray:
        """Return each axis's stimulation `(..., time, axes)`.

        Args:
            filtered: `(3, ..., time, axes)`, the filters' outputs.
        """
        axes = filtered.shape[-1]
        return np.asarray(sum(gain[:axes] * abs(part) for gain, part in zip(self.gain, filtered, strict=True)))

    def by_axis(self, slew: FloatArray) -> FloatArray:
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


class SafePlugin(PnsPlugin, Pns):
    """Siemens' SAFE model, the default. `sparkling hardware` takes its parameters from the site's .asc file."""

    name = "safe"

    def model(self, raster_s: float) -> Safe:
        return Safe.of(self, raster_s)
