"""Susceptibility-weighted imaging."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Self

import numpy as np
import scipy
from numpy.typing import NDArray
from pydantic import Field

from sparkling_core import FloatArray, InputError
from sparkling_core.toolkit import ComplexArray, thread_count
from sparkling_imaging.files.outputs import DerivedImage, ScanImage


class Swi(DerivedImage):
    """The magnitude, darkened where the local field is raised (Haacke et al. 2004); and its minimum projection.

    With φ the local phase of the last echo, the mask is (1 + φ / π) to some power where φ < 0, and 1 elsewhere. Several
    echoes' magnitudes are weighted by TE. Their phases are scaled to the last, and weighted by (TE · magnitude)².
    """

    name = "swi"
    highpass_mm: float = Field(4, gt=0, le=100, description="The σ of the Gaussian whose phase is background.")
    power: float = Field(4, ge=0, le=20, description="Of the phase mask.")
    mip_mm: float = Field(10, gt=0, description="The slab of the minimum intensity projection, which slides along z.")

    def outputs(self) -> Sequence[str]:
        return ["swi", "swi-mip"]

    def for_scan(self, image: ScanImage) -> Self:
        header, te_s, (volumes, echoes) = image.header, image.echo_times_s, image.values.shape[-2:]
        if volumes > 1 or any(ti > 0 for ti in header.ti_ms) or header.after_spin_echo_ms:
            raise InputError("swi needs one volume of gradient echoes, without an inversion.")
        if echoes > 1 and (te_s is None or not te_s.all()):
            raise InputError("swi needs the time of each echo, and the scan does not state them.")
        return self

    def derive(self, image: ScanImage) -> Mapping[str, NDArray[Any]]:
        values, dims = image.values / (peak := abs(image.values).max() or 1), 2 + image.is_volume
        te_s = np.ones(1) if values.shape[-1] == 1 else np.asarray(image.echo_times_s)
        shares, sigmas = (te_s / te_s.max()).astype(np.float32), self.highpass_mm / np.array(image.voxel_mm[:dims])
        local = np.stack([_local_phase(echo, sigmas) for echo in np.moveaxis(values, -1, 0)], -1)
        weights = (abs(values) * shares) ** 2 + np.float32(1e-20)
        phase = np.average(local / shares, -1, weights, keepdims=True)
        swi = peak * np.average(abs(values), -1, shares, keepdims=True) * (1 + phase / np.pi).clip(0, 1) ** self.power
        slab = 2 * int(self.mip_mm / image.voxel_mm[2] / 2) + 1
        return {"swi": swi, "swi-mip": scipy.ndimage.minimum_filter1d(swi, min(slab, 2 * swi.shape[2] + 1), 2)}


def _local_phase(image: ComplexArray, sigmas: FloatArray) -> FloatArray:
    """Return the phase against that of the smoothed image, along the first axes.

    Near air the phase turns too fast to be smoothed as it is, so an unwrapped, smooth estimate is taken off first.
    """
    axes, magnitude = tuple(range(len(sigmas))), abs(image)
    smooth = partial(scipy.ndimage.gaussian_filter, sigma=sigmas, axes=axes, truncate=3)
    image = image * np.exp(-1j * smooth(_unwrapped(image, axes) * magnitude) / (smooth(magnitude) + np.float32(1e-20)))
    return np.asarray(np.angle(image * smooth(image).conj()))


def _unwrapped(image: ComplexArray, axes: tuple[int, ...]) -> FloatArray:
    """Return the phase whose steps fit the image's best (Ghiglia and Romero, J Opt Soc Am A 11:107, 1994)."""
    bends, eigenvalues = np.zeros(image.shape, np.float32), np.zeros([1] * image.ndim, np.float32)
    for axis in axes:
        along = np.moveaxis(image, axis, 0)
        steps = np.angle(along[1:] * along[:-1].conj() + np.float32(1e-30))
        bends += np.moveaxis(np.diff(steps, axis=0, prepend=np.float32(0), append=np.float32(0)), 0, axis)
        waves = np.arange(len(along), dtype=np.float32).reshape(-1, *[1] * (image.ndim - axis - 1)) / len(along)
        eigenvalues = eigenvalues - 4 * np.sin(np.pi / 2 * waves) ** 2
    eigenvalues.flat[0] = np.inf
    modes = scipy.fft.dctn(bends, axes=axes, workers=thread_count()) / eigenvalues
    return np.asarray(scipy.fft.idctn(modes, axes=axes, workers=thread_count()))
