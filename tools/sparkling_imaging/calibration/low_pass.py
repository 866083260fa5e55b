"""Coil sensitivities from more than one image's samples: all frames of a series, or all times of a train."""

import math

import numpy as np

from sparkling_core import FloatArray
from sparkling_core._support.arrays import ComplexArray
from sparkling_core._support.threads import parallel_map
from sparkling_imaging.calibration.coils import CALIBRATION_RADIUS, calibration_window, maps_on_matrix, normalised, peak
from sparkling_imaging.calibration.smoothing import on_matrix
from sparkling_imaging.operators.encoding import ComponentEncoding, Dephasing, Encoding
from sparkling_imaging.operators.weights import density_weights
from sparkling_imaging.raw.readouts import Frame
from sparkling_imaging.raw.train import Subspace

#: Of conjugate gradients, for a coil's components.
_ITERATIONS = 12
#: The maps of a train are smoothed over this many voxels of the coarse matrix.
_SMOOTHING = 1.0


def central_sensitivities(
    frame: Frame, matrix: tuple[int, ...], field_hz: FloatArray | None, subspace: Subspace | None
) -> ComplexArray:
    """Return `(coils, *matrix)`, whose squares sum to 1, from the centre of k-space on a coarse matrix."""
    window = calibration_window(frame.positions)
    if len(frame.data) == 1 or not (kept := np.flatnonzero(window)).size:
        return np.full((len(frame.data), *matrix), len(frame.data) ** -0.5, np.complex64)
    # Twice as fine as the samples need, so that the maps interpolate well.
    shape = tuple(min(max(2 * math.ceil(CALIBRATION_RADIUS * n), 16), n) for n in matrix)
    positions = frame.positions[kept] * np.divide(matrix, shape, dtype=np.float32)
    dephasing = None if field_hz is None else Dephasing.of(on_matrix(field_hz, shape), frame.times_s[kept])
    encoding, weights = Encoding(positions, shape, len(frame.data), dephasing), density_weights(positions, shape)
    data = frame.data[:, kept] * window[kept]
    data /= peak(data) or 1
    if subspace is None:
        coarse = np.array(parallel_map(encoding.adjoint, list(data * weights)))
    else:
        coarse = _of_train(encoding, weights, data, subspace.of_samples(kept))
    return maps_on_matrix(coarse, matrix)


def _of_train(encoding: Encoding, weights: FloatArray, data: ComplexArray, subspace: Subspace) -> ComplexArray:
    """Maps from any one time would flip their sign between tissues, and vanish where one is nulled.

    So they are a step of the power iteration on the coils' covariance over all components, from an image without sign.
    """
    from scipy.ndimage import gaussian_filter
    from scipy.sparse.linalg import LinearOperator, cg

    joint = ComponentEncoding(encoding, subspace.courses)
    weights, size = weights / (subspace.courses**2).sum(0), math.prod(joint.shape)

    def normal(vector: ComplexArray) -> ComplexArray:
        return joint.adjoint(joint.forward(vector.reshape(joint.shape)) * weights).ravel()

    def components(samples: ComplexArray) -> ComplexArray:
        operator = LinearOperator(shape=(size, size), matvec=normal, dtype=np.complex64)
        found = cg(operator, joint.adjoint(samples * weights).ravel(), rtol=1e-4, maxiter=_ITERATIONS)[0]
        return np.asarray(found).reshape(joint.shape)

    images = np.array(parallel_map(components, list(data)))
    rough = np.array([gaussian_filter(np.tensordot(subspace.unsigned, coil, 1), _SMOOTHING) for coil in images])
    combined = (images.conj() * normalised(rough)[:, None]).sum(0)
    maps = np.array([gaussian_filter((coil * combined).sum(0), _SMOOTHING) for coil in images])
    return normalised(maps)
