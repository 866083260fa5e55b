"""An image against its reference."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparkling_core import InputError


@dataclass(frozen=True)
class ImageQuality:
    """How near an image is to its reference. Both figures compare magnitudes over the whole FOV."""

    #: The structural similarity, up to 1.
    ssim: float
    #: The reference's peak over the RMS error, in dB; infinite for equal images.
    psnr_db: float


def image_quality(image: NDArray[Any], reference: NDArray[Any], *, rescale: bool = False) -> ImageQuality:
    """Compare the magnitudes of an image and its reference.

    PSNR = 20 · log₁₀(peak / RMS error), with the reference's peak. SSIM has that peak as its range, and a uniform
    window of up to 7 voxels a side (Wang et al., IEEE Trans Image Process 13:600, 2004).

    Args:
        image: Real or complex, with 3 voxels or more along each axis. Axes of length 1 are dropped.
        reference: Of the same shape.
        rescale: First scale the image to fit the reference best, by least squares.

    Raises:
        InputError: The shapes differ, a value is not finite, or the reference is zero everywhere.
    """
    from skimage.metrics import structural_similarity

    image, reference = (np.squeeze(abs(np.asarray(array))).astype(float) for array in (image, reference))
    if image.shape != reference.shape or min(image.shape, default=0) < 3:
        raise InputError(
            f"the image has the shape {image.shape} and its reference {reference.shape}. "
            "They should be equal, with 3 voxels or more along each axis."
        )
    if not (np.isfinite(image).all() and np.isfinite(reference).all() and reference.any()):
        raise InputError("the images should be finite, and the reference not zero everywhere.")
    if rescale and image.any():
        image *= np.vdot(image, reference) / np.vdot(image, image)
    image, reference = image / reference.max(), reference / reference.max()
    window = min(7, (min(image.shape) - 1) | 1)
    error = float(np.mean((image - reference) ** 2))
    return ImageQuality(
        float(structural_similarity(image, reference, data_range=1, win_size=window)),
        -10 * math.log10(error) if error else math.inf,
    )
