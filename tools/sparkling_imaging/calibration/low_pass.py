"""Coil sensitivities from the centre of k-space, on a coarse matrix."""

import math

import numpy as np

from sparkling_core import FloatArray
from sparkling_core.toolkit import ComplexArray, parallel_map
from sparkling_imaging.calibration.coils import maps_on_matrix, normalised, peak
from sparkling_imaging.calibration.smoothing import on_matrix
from sparkling_imaging.kspace.frame import Frame
from sparkling_imaging.kspace.windows import CALIBRATION_RADIUS, calibration_window
from sparkling_imaging.operators.linear import LinearOperator
from sparkling_imaging.operators.off_resonance import fourier_operator
from sparkling_imaging.operators.solvers import conjugate_gradients
from sparkling_imaging.operators.subspace import Subspace
from sparkling_imaging.operators.weights import density_weights
from sparkling_imaging.raw.train import TrainBasis

#: Of conjugate gradients, for a coil's components.
_ITERATIONS = 12
#: The maps of a train are smoothed over this many voxels of the coarse matrix.
_SMOOTHING = 1.0


def central_sensitivities(
    frame: Frame, matrix: tuple[int, ...], field_hz: FloatArray | None, basis: TrainBasis | None
) -> ComplexArray:
    """Return `(coils, *matrix)`, whose squares sum to 1, from the centre of k-space on a coarse matrix."""
    window = calibration_window(frame.positions)
    if len(frame.data) == 1 or not (kept := np.flatnonzero(window)).size:
        return np.full((len(frame.data), *matrix), len(frame.data) ** -0.5, np.complex64)
    # Twice as fine as the samples need, so that the maps interpolate well.
    shape = tuple(min(max(2 * math.ceil(CALIBRATION_RADIUS * n), 16), n) for n in matrix)
    positions = frame.positions[kept] * np.divide(matrix, shape, dtype=np.float32)
    field_hz = None if field_hz is None else on_matrix(field_hz, shape)
    fourier, weights = (
        fourier_operator(positions, shape, field_hz, frame.times_s[kept]),
        density_weights(positions, shape),
    )
    data = frame.data[:, kept] * window[kept]
    data /= peak(data) or 1
    if basis is None:
        return maps_on_matrix(np.array(parallel_map(fourier.adjoint, list(data * weights))), matrix)
    courses = basis.at_samples[:, kept]
    return maps_on_matrix(
        _of_train(Subspace(fourier, courses), weights / (courses**2).sum(0), data, basis.unsigned), matrix
    )


def _of_train(joint: LinearOperator, weights: FloatArray, data: ComplexArray, unsigned: FloatArray) -> ComplexArray:
    """Maps from any one time would flip their sign between tissues, and vanish where one is nulled.

    So they are a step of the power iteration on the coils' covariance over all components, from an image without sign.
    """
    from scipy.ndimage import gaussian_filter

    def components(samples: ComplexArray) -> ComplexArray:
        return conjugate_gradients(joint.normal(weights), joint.adjoint(samples * weights), iterations=_ITERATIONS)

    images = np.array(parallel_map(components, list(data)))
    rough = np.array([gaussian_filter(np.tensordot(unsigned, coil, 1), _SMOOTHING) for coil in images])
    combined = (images.conj() * normalised(rough)[:, None]).sum(0)
    maps = np.array([gaussian_filter((coil * combined).sum(0), _SMOOTHING) for coil in images])
    return normalised(maps)
