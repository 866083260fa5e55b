"""Coil sensitivities from coarse images of each coil."""

import numpy as np

from sparkling_core.toolkit import ComplexArray, parallel_map
from sparkling_imaging.calibration.cartesian_core import core_sensitivities
from sparkling_imaging.calibration.coils import maps_on_matrix, normalised, peak
from sparkling_imaging.calibration.estimator import Calibration, CoilMapEstimator
from sparkling_imaging.calibration.low_pass import central_sensitivities
from sparkling_imaging.calibration.smoothing import on_matrix
from sparkling_imaging.kspace.windows import calibration_window
from sparkling_imaging.operators.nufft import is_large

#: Sensitivities are smoothed over this many voxels, and where there is no signal over the second, with that weight.
_NEAR, _FAR, _FAR_WEIGHT = 0.7, 4.0, 1e-3


class LowPass(CoilMapEstimator):
    """Each coil's coarse image over the root sum of squares (Lazarus et al. 2019), refined by a reference scan."""

    name = "low-pass"

    def estimate(self, calibration: Calibration) -> ComplexArray:
        rough = _rough(calibration)
        return rough if calibration.reference is None else reference_sensitivities(calibration.reference, rough)


def _rough(given: Calibration) -> ComplexArray:
    frame, matrix = given.frame, given.matrix
    if (
        given.core
        and given.fov_m is not None
        and (maps := core_sensitivities(given.core, frame, matrix, given.fov_m)) is not None
    ):
        return maps
    if given.centre is not None:
        centre = given.centre()
        return central_sensitivities(
            centre, matrix, given.field_hz, given.train.basis_of(centre) if given.train else None
        )
    if is_large(matrix):
        return central_sensitivities(frame, matrix, given.field_hz, None)
    window = calibration_window(frame.positions) / np.float32(peak(frame.data) or 1)
    return normalised(given.grid(frame.data * window))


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
