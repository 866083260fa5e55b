"""Coil sensitivities from coarse images of each coil."""

import math

import numpy as np

from sparkling_core import FloatArray
from sparkling_core.toolkit import ComplexArray, parallel_map
from sparkling_imaging.calibration.centre import fitted_components
from sparkling_imaging.calibration.coils import compression, covariance, maps_on_matrix, normalised, peak
from sparkling_imaging.calibration.estimator import Calibration, CoilMapEstimator
from sparkling_imaging.calibration.smoothing import on_matrix
from sparkling_imaging.kspace.frame import CALIBRATION_RADIUS, Frame, calibration_window, taper
from sparkling_imaging.operators.nufft import Nufft, is_large
from sparkling_imaging.operators.off_resonance import fourier_operator
from sparkling_imaging.operators.weights import density_weights
from sparkling_imaging.raw.train import TrainBasis
from sparkling_sequences.mrd.header import CartesianCore

#: Sensitivities are smoothed over this many voxels, and where there is no signal over the second, with that weight.
_NEAR, _FAR, _FAR_WEIGHT = 0.7, 4.0, 1e-3
#: The maps of a train are smoothed over this many voxels of the coarse matrix; those from a core over half as many.
_SMOOTHING = 1.0
#: A core with a smaller radius cannot resolve a coil. Of a large one, the second or `CALIBRATION_RADIUS` is used.
_FEWEST_PIXELS, _ENOUGH_PIXELS = 2, 12
#: The lines have one contrast if the times of the inner ones spread by less than this share of those of all samples.
_SPREAD = 0.5


class LowPass(CoilMapEstimator):
    """Each coil's coarse image over the root sum of squares (Lazarus et al. 2019), refined by a reference scan."""

    name = "low-pass"

    def estimate(self, calibration: Calibration) -> ComplexArray:
        rough = maps_on_matrix(_rough(calibration), calibration.matrix)
        return rough if calibration.reference is None else reference_sensitivities(calibration.reference, rough)


def _rough(given: Calibration) -> ComplexArray:
    """Return `(coils, …)` on any matrix: smooth images with the phase of the first one, but not a tissue's sign."""
    frame, matrix = given.frame, given.matrix
    core, fov_m = given.core, given.fov_m
    if core and fov_m is not None and (images := core_images(core, frame, matrix, fov_m)) is not None:
        return images
    if given.centre is not None:
        centre, train = given.centre(), given.train
        return _low_passed(centre, matrix, given.field_hz, train.basis_of(centre) if train else None)
    if is_large(matrix):
        return _low_passed(frame, matrix, given.field_hz, None)
    window = calibration_window(frame.positions) / np.float32(peak(frame.data) or 1)
    return given.grid(frame.data * window)


def reference_sensitivities(reference: ComplexArray, rough: ComplexArray) -> ComplexArray:
    """Return sensitivities `(coils, *matrix)` whose squares sum to 1, with the phase that `rough` ones give the image.

    This is one step of the power iteration on each voxel's covariance of the coils (Walsh et al., Magn Reson Med
    43:682, 2000), from the `rough` maps. The object, and with it fat and the field, drops out.
    """
    from scipy.ndimage import gaussian_filter

    images = reference / abs(reference).max()
    start = np.array([on_matrix(image, images.shape[2:]) for image in rough])
    combined = (images.conj() * start).sum(1)

    def refine(coil: int) -> None:
        seen = (images[:, coil] * combined).sum(0)
        start[coil] = gaussian_filter(seen, _NEAR) + _FAR_WEIGHT * gaussian_filter(seen, _FAR)

    parallel_map(refine, range(len(rough)))
    # They are made smooth before they are interpolated, by taking out the object's brightness.
    return maps_on_matrix(normalised(start), rough.shape[1:])


def _low_passed(
    frame: Frame, matrix: tuple[int, ...], field_hz: FloatArray | None, basis: TrainBasis | None
) -> ComplexArray:
    """Return the coils' images from the centre of k-space, on a coarse matrix."""
    window = calibration_window(frame.positions)
    if len(frame.data) == 1 or not (kept := np.flatnonzero(window)).size:
        return np.ones((len(frame.data), *matrix), np.complex64)
    # Twice as fine as the samples need, so that the maps interpolate well.
    shape = tuple(min(max(2 * math.ceil(CALIBRATION_RADIUS * n), 16), n) for n in matrix)
    positions = frame.positions[kept] * np.divide(matrix, shape, dtype=np.float32)
    field_hz = None if field_hz is None else on_matrix(field_hz, shape)
    fourier = fourier_operator(positions, shape, field_hz, frame.times_s[kept])
    weights = density_weights(positions, shape)
    data = frame.data[:, kept] * window[kept]
    data /= peak(data) or 1
    if basis is None:
        return np.array(parallel_map(fourier.adjoint, list(data * weights)))
    return _of_train(fitted_components(fourier, basis.at_samples[:, kept], weights, data), basis.unsigned)


def _of_train(images: ComplexArray, unsigned: FloatArray) -> ComplexArray:
    """Maps from any one time would flip their sign between tissues, and vanish where one is nulled.

    So they are a step of the power iteration on the coils' covariance over all components, from an image without sign.
    """
    from scipy.ndimage import gaussian_filter

    rough = np.array([gaussian_filter(np.tensordot(unsigned, coil, 1), _SMOOTHING) for coil in images])
    combined = (images.conj() * normalised(rough)[:, None]).sum(0)
    maps = np.array([gaussian_filter((coil * combined).sum(0), _SMOOTHING) for coil in images])
    return normalised(maps)


def core_images(core: CartesianCore, frame: Frame, matrix: tuple[int, ...], fov_m: FloatArray) -> ComplexArray | None:
    """Return the coils' coarse images; or None where the lines do not give them.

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
    return coarse if since_s is None else _without_sign(coarse)


def _without_sign(images: ComplexArray) -> ComplexArray:
    """After an inversion tissues have either sign, and vanish in between. The maps must do neither.

    The square of the strongest virtual coil has no sign, so half of its unwrapped phase tells them apart. A step of the
    power iteration on the coils' covariance then bridges the nulls.
    """
    from scipy.ndimage import gaussian_filter
    from skimage.restoration import unwrap_phase

    strongest = np.tensordot(compression(covariance(images.reshape(len(images), -1)), 1)[0], images, 1)
    phase = unwrap_phase(np.angle(gaussian_filter(strongest**2, _SMOOTHING)), rng=0) / 2
    signed = (strongest * np.exp(-1j * phase)).real
    signs = np.sign(signed * (signed * abs(signed)).sum())
    rough = np.array([gaussian_filter(image * signs, _SMOOTHING) for image in images])
    combined = (images.conj() * normalised(rough)).sum(0)
    maps = np.array([gaussian_filter(image * combined, _SMOOTHING / 2) for image in images])
    return normalised(maps)
