"""Compressed sensing of all echoes at once."""

from dataclasses import replace

import numpy as np
import scipy

from sparkling_core.toolkit import ComplexArray, parallel_map
from sparkling_imaging.methods.compressed_sensing import Sparse
from sparkling_imaging.operators.patches import denoised
from sparkling_imaging.recon.series import Series, SeriesMethod

#: The phase from one echo to the next is smoothed over this many voxels.
_SMOOTHING = 0.7


class CsEchoes(SeriesMethod, Sparse):
    """As cs, with patches that span the echoes, which so share their edges. It is the default for several echoes."""

    name = "cs-echoes"

    def solve(self, series: Series) -> ComplexArray:  # type: ignore[override]
        (_, echoes, *matrix), stacked = series.shape, series.gridded.reshape(-1, *series.shape[2:])

        def normal(images: ComplexArray) -> ComplexArray:
            return series.normal(images.reshape(series.shape)).reshape(stacked.shape)

        def denoise(images: ComplexArray, threshold: float) -> ComplexArray:
            return np.concatenate([_denoised(volume, threshold) for volume in images.reshape(-1, echoes, *matrix)])

        problem = replace(series.problem(), gridded=stacked, normal=normal, has_components=True, start=None)
        return self._solve(problem, denoise).reshape(series.shape)


def _denoised(echoes: ComplexArray, threshold: float) -> ComplexArray:
    """Without the phase between them, the echoes are mostly their mean and a slope."""

    def turn(echo: int) -> ComplexArray:
        return np.asarray(scipy.ndimage.gaussian_filter(echoes[echo] * echoes[echo - 1].conj(), _SMOOTHING, truncate=2))

    turns = np.array([np.ones_like(echoes[0]), *parallel_map(turn, range(1, len(echoes)))]) + np.float32(1e-30)
    phasors = np.cumprod(turns / abs(turns), 0)
    components = scipy.fft.dct(echoes * phasors.conj(), axis=0, norm="ortho", overwrite_x=True)
    for component in components:
        component[:] = denoised(component, threshold)
    return np.asarray(scipy.fft.idct(components, axis=0, norm="ortho", overwrite_x=True) * phasors)
