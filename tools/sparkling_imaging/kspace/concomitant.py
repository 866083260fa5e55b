"""The field that comes with any gradient, by Maxwell's equations (Bernstein et al., Magn Reson Med 39:300, 1998).

In a symmetric coil it is ((Gx·z − Gz·x/2)² + (Gy·z − Gz·y/2)²) / 2B0. About the FOV's centre, that is a phase, a change
of k, and a quadratic rest. The first two are followed in time. The rest is averaged, and acts as a field map.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sparkling_core import FloatArray
from sparkling_sequences.blocks.events import in_3d

#: A quadratic rest that spreads the phase by less over a readout is not worth the transforms that it costs.
_NEGLIGIBLE_CYCLES = 0.02


@dataclass(frozen=True, eq=False)
class Concomitant:
    """It is followed from each readout's first sample. Gradients are in Hz/m, and all is along the axes of k."""

    larmor_hz: float
    #: `(3,)`: the direction of B0.
    along: FloatArray

    def of_readout(
        self, k_per_m: FloatArray, dwell_s: float, centre_m: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the phase `(samples,)` at the centre in cycles, what is added to k, and the rest `(3, 3)` in Hz/m²."""
        gradients = in_3d(np.gradient(k_per_m, axis=0) if len(k_per_m) > 1 else 0 * k_per_m) / dwell_s
        form, added = self._form, np.zeros((len(gradients), 3))
        if centre_m.any():
            rates = (gradients[:, :, None] * gradients[:, None]).reshape(-1, 9) @ (form @ centre_m).reshape(9, 3)
            added = 2 * dwell_s * (rates.cumsum(0) - rates / 2)
        rest = np.tensordot(gradients.T @ gradients / len(gradients), form)
        return added @ centre_m / 2, added[:, : k_per_m.shape[1]], rest

    @cached_property
    def _form(self) -> FloatArray:
        """The frequency is this, contracted with the gradient twice and then with the position twice."""
        across = np.eye(3) - np.outer(self.along, self.along)
        field = np.einsum("tg,r->tgr", across, self.along) - np.einsum("g,tr->tgr", self.along, across) / 2
        return np.asarray(np.einsum("tgr,ths->ghrs", field, field) / (2 * self.larmor_hz))


def with_rest(
    field_hz: FloatArray | None,
    rest_hz_per_m2: FloatArray | None,
    matrix: tuple[int, ...],
    fov_m: FloatArray,
    times_s: FloatArray,
) -> FloatArray | None:
    """Return a field map with the quadratic rest added, unless that is negligible over these times."""
    if rest_hz_per_m2 is None:
        return field_hz
    sides = zip(matrix, fov_m, strict=True)
    axes = np.ix_(*(((np.arange(n) - n // 2) * side / n).astype(np.float32) for n, side in sides))
    terms = (np.float32(rest_hz_per_m2[i, j]) * a * b for i, a in enumerate(axes) for j, b in enumerate(axes))
    if np.ptp(rest_hz := np.asarray(sum(terms))) * np.ptp(times_s) <= _NEGLIGIBLE_CYCLES:
        return field_hz
    return rest_hz if field_hz is None else field_hz + rest_hz
