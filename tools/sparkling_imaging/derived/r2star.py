"""The rate at which the echoes decay."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sparkling_core import InputError
from sparkling_imaging.files.outputs import DerivedImage, ScanImage

#: A voxel whose first echo has less than this share of the bright end is empty.
_EMPTY = 0.03
#: Below about this share an echo's error is noise. Above, it grows with the signal: aliasing, and mixed tissues.
_NOISY = 0.2


class R2Star(DerivedImage):
    """R2* in 1/s: a line through the logarithm of the echoes' magnitudes. Those near the noise count less."""

    name = "r2star"
    unit = "1/s"

    def for_scan(self, image: ScanImage) -> Self:
        if image.echo_times_s is None or not np.ptp(image.echo_times_s) or image.header.after_spin_echo_ms:
            raise InputError("r2star needs gradient echoes at two or more stated times.")
        return self

    def derive(self, image: ScanImage) -> Mapping[str, NDArray[Any]]:
        times_s, magnitudes = np.asarray(image.echo_times_s, np.float32), abs(image.values)
        magnitudes = magnitudes / np.float32(np.quantile(magnitudes[..., times_s.argmin()], 0.999) or 1)
        magnitudes += np.float32(1e-6)
        weights = magnitudes**2 / (magnitudes**2 + _NOISY**2)
        centred_s = times_s - np.average(np.broadcast_to(times_s, weights.shape), -1, weights, keepdims=True)
        rates = -(weights * centred_s * np.log(magnitudes)).sum(-1) / (weights * centred_s**2).sum(-1)
        return {"r2star": np.where(magnitudes[..., times_s.argmin()] > _EMPTY, rates, 0)[..., None]}
