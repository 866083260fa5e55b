"""Coil sensitivities from the fully sampled lines of a Cartesian centre."""

import math

import numpy as np

from sparkling_core import FloatArray
from sparkling_core.toolkit import ComplexArray, parallel_map
from sparkling_imaging.calibration.coils import compression, covariance, maps_on_matrix, normalised, peak
from sparkling_imaging.kspace.cartesian_core import CartesianCore
from sparkling_imaging.kspace.frame import Frame
from sparkling_imaging.kspace.windows import CALIBRATION_RADIUS, taper
from sparkling_imaging.operators.nufft import Nufft

#: A core with a smaller radius cannot resolve a coil. Of a large one, the second or `CALIBRATION_RADIUS` is used.
_FEWEST_PIXELS, _ENOUGH_PIXELS = 2, 12
#: The lines have one contrast if the times of the inner ones spread by less than this share of those of all samples.
_SPREAD = 0.5
#: The maps of a train are smoothed over this many voxels of the coarse matrix, and their sign over twice as many.
_SMOOTHING = 0.5


def core_sensitivities(
    core: CartesianCore, frame: Frame, matrix: tuple[int, ...], fov_m: FloatArray
) -> ComplexArray | None:
    """Return `(coils, *matrix)`, whose squares sum to 1; or None where the lines do not give them.

    The lines' samples are evenly spaced, so they need no density compensation; and so near the echo that the field
    does not blur them. Shots that stray through the ball at other times are left out.
    """
    unit_per_m, pixel_per_m = np.divide(matrix, fov_m), 1 / fov_m.max()
    if len(frame.data) == 1 or core.radius_per_m < _FEWEST_PIXELS * pixel_per_m:
        return None
    reach = min(core.radius_per_m, max(_ENOUGH_PIXELS * pixel_per_m, CALIBRATION_RADIUS * unit_per_m.min() / 2))
    on_lines = np.flatnonzero(abs(frame.times_s) <= core.half_s)
    radius = np.linalg.norm(frame.positions[on_lines] * unit_per_m, axis=1) / reach
    kept, radius = on_lines[radius < 1], radius[radius < 1]
    if not (inner := kept[radius < 0.5]).size:
        return None
    if (since_s := frame.since_inversion_s) is not None and since_s[inner].std() > _SPREAD * since_s.std():
        return None
    # Twice as fine as the samples need, so that the maps interpolate well.
    shape = tuple(min(max(4 * math.ceil(reach * side), 16), n) for side, n in zip(fov_m, matrix, strict=True))
    nufft = Nufft(frame.positions[kept] * np.divide(matrix, shape, dtype=np.float32), shape, tolerance=1e-3)
    data = frame.data[:, kept] * taper(radius).astype(np.float32)
    coarse = np.array(parallel_map(nufft.adjoint, list(data / (peak(data) or 1))))
    return maps_on_matrix(coarse if since_s is None else _without_sign(coarse), matrix)


def _without_sign(images: ComplexArray) -> ComplexArray:
    """After an inversion tissues have either sign, and vanish in between. The maps must do neither.

    The square of the strongest virtual coil has no sign, so half of its unwrapped phase tells them apart. A step of the
    power iteration on the coils' covariance then bridges the nulls.
    """
    from scipy.ndimage import gaussian_filter
    from skimage.restoration import unwrap_phase

    strongest = np.tensordot(compression(covariance(images.reshape(len(images), -1)), 1)[0], images, 1)
    phase = unwrap_phase(np.angle(gaussian_filter(strongest**2, 2 * _SMOOTHING)), rng=0) / 2
    signed = (strongest * np.exp(-1j * phase)).real
    signs = np.sign(signed * (signed * abs(signed)).sum())
    rough = np.array([gaussian_filter(image * signs, 2 * _SMOOTHING) for image in images])
    combined = (images.conj() * normalised(rough)).sum(0)
    maps = np.array([gaussian_filter(image * combined, _SMOOTHING) for image in images])
    return normalised(maps)
