"""The rate at which the echoes decay."""

from collections.abc import Mapping
from functools import partial
from typing import Any, Self

import numpy as np
import scipy
from numpy.typing import NDArray

from sparkling_core import InputError
from sparkling_imaging.files.outputs import DerivedImage, ScanImage

#: A voxel whose first echo has less than this share of the bright end is empty.
_EMPTY = 0.03
#: Below about this share an echo's error is noise. Above, it grows with the signal: aliasing, and mixed tissues.
_NOISY = 0.2
_ROUNDS = 3


class R2Star(DerivedImage):
    """R2* in 1/s: a line through the logarithm of the echoes' magnitudes. Those near the noise count less.

    An echo whose fitted magnitude is m has the weight m² / (m² + c²), with c a fifth of the image's bright end.
    """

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
        logs = fitted = np.log(magnitudes)
        for _ in range(_ROUNDS):  # An echo's own magnitude overrates it once it is lost in the noise.
            weights = scipy.special.expit(2 * (fitted - np.float32(np.log(_NOISY)))) + np.float32(1e-12)
            mean = partial(np.average, axis=-1, weights=weights, keepdims=True)
            centred_s = times_s - mean(np.broadcast_to(times_s, logs.shape))
            rates = -mean(centred_s * (logs - (level := mean(logs)))) / mean(centred_s**2)
            fitted = level - rates * centred_s
        return {"r2star": np.where(magnitudes[..., [times_s.argmin()]] > _EMPTY, rates, 0)}
