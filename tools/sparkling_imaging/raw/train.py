"""The signal along an inversion train, as a sum of few components.

Every shot crosses k = 0, each with the contrast of its place in the train. The image at time t is therefore taken as
Σ φ_l(t) · x_l, with the φ the leading singular vectors of the curves of all T1s (Liang, IEEE ISBI 2007:988; Tamir et
al., Magn Reson Med 77:180, 2017). The components x are reconstructed together, and summed at TI.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sparkling_core import FloatArray
from sparkling_core.toolkit import IntArray
from sparkling_imaging.kspace.frame import Frame
from sparkling_sequences.mrd.header import ScanHeader

#: From fat at a low field to CSF. Other nuclei may relax much faster.
_T1_S, _OTHER_T1_S = np.geomspace(0.25, 5, 48), np.geomspace(0.02, 5, 48)
#: A component is kept if it has this share of the first one's strength.
_TOLERANCE, _MOST_COMPONENTS = 0.025, 4
#: Each φ is scaled by this power of its strength, so that what the samples leave open goes to the stronger ones.
_PREFERENCE = 0.3


@dataclass(frozen=True, eq=False)
class TrainBasis:
    """The temporal basis of one image's samples."""

    #: `(components, samples)` and `(components,)`: φ at each sample's excitation, and at TI.
    at_samples: FloatArray
    at_ti: FloatArray
    #: `(components,)`: a combination that is positive for every T1, as the image at TI is not.
    unsigned: FloatArray


@dataclass(frozen=True, eq=False)
class Train:
    """The timing that a header states."""

    #: None if a train holds several images, each of which then stands for its own middle.
    ti_s: float | None
    tr_s: float
    flip_rad: float
    count: int
    #: Infinite for a single inversion.
    period_s: float
    t1_s: FloatArray
    #: Of the train's first excitation. Default: that of the samples.
    first_s: float | None = None

    @classmethod
    def of(cls, header: ScanHeader) -> Self | None:
        """Return None unless the header states an inversion with several excitations after it."""
        count, period_ms = header.inversion_train or 0, header.inversion_period_ms or 0
        values = [v for v in (*header.ti_ms[:1], *header.tr_ms[:1], *header.flip_angle_deg[:1]) if 0 < v < math.inf]
        if count < 2 or len(values) < 3:
            return None
        period_s, t1_s = period_ms / 1e3 if period_ms > 0 else math.inf, _OTHER_T1_S if header.larmor_hz else _T1_S
        return cls(values[0] / 1e3, values[1] / 1e3, math.radians(values[2]), count, period_s, t1_s)

    def shared_by(self, image_of: IntArray, since_s: FloatArray) -> Self:
        """Return it without its TI if the images, to which readouts at these times belong, follow each other in it."""
        middles_s = np.bincount(image_of, since_s) / np.bincount(image_of)
        return self if np.ptp(middles_s) <= self.tr_s else replace(self, ti_s=None, first_s=float(since_s.min()))

    def curves(self, times_s: FloatArray, first_s: float) -> FloatArray:
        """Return Mz `(times, T1s)` in the steady state of a train that starts at `first_s` after the inversion.

        Within it, Mz nears its own steady state by cos α · exp(−TR / T1) in each TR (Look and Locker, Rev Sci Instrum
        41:250, 1970; Deichmann et al., NeuroImage 12:112, 2000).
        """
        wait_s = max(self.period_s - first_s - self.count * self.tr_s, 0)
        before, during, after = (np.exp(-time_s / self.t1_s) for time_s in (first_s, self.tr_s, wait_s))
        kept = during * max(math.cos(self.flip_rad), 1e-3)
        steady, left = (1 - during) / (1 - kept), kept**self.count
        first = (1 - before * (2 - after + after * steady * (1 - left))) / (1 + before * after * left)
        pulses = ((times_s - first_s) / self.tr_s).clip(0)
        return np.asarray(steady + (first - steady) * kept ** pulses[:, None])

    def basis_of(self, frame: Frame) -> TrainBasis | None:
        return None if frame.since_inversion_s is None else self.subspace(frame.since_inversion_s)

    def subspace(self, since_s: FloatArray) -> TrainBasis | None:
        """Return the basis of samples excited at these times after an inversion; None for an even contrast."""
        times_s = np.unique(since_s).astype(float)
        curves = self.curves(np.append(times_s, self.ti_s or times_s[len(times_s) // 2]), self.first_s or times_s[0])
        _, strengths, mixtures = np.linalg.svd(curves[:-1], full_matrices=False)
        if (count := min(int((strengths > _TOLERANCE * strengths[0]).sum()), _MOST_COMPONENTS)) < 2:
            return None
        strengths, mixtures = strengths[:count], mixtures[:count]
        scales = math.sqrt(len(times_s)) * (strengths / strengths[0]) ** _PREFERENCE / strengths
        basis = (curves @ mixtures.T * scales).T.astype(np.float32)
        # A tissue's components are `mixtures / scales`, and this combination of them is nearest to 1 for all.
        unsigned = (mixtures.sum(1) * scales).astype(np.float32)
        return TrainBasis(basis[:, np.searchsorted(times_s, since_s)], basis[:, -1], unsigned)
