"""The Fourier transform between an image and scattered samples."""

import math
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sparkling_core import FloatArray, InputError, Trajectory
from sparkling_core.toolkit import ComplexArray, thread_count
from sparkling_imaging.kspace.samples import positions_of
from sparkling_imaging.operators.linear import LinearOperator

#: Below this many samples and voxels, threads within one transform gain less than they cost.
_THREADED_FROM = 1_000_000
#: From this many voxels, a volume pays for kernels that have to be compiled first.
LARGE_VOLUME = 500_000


def is_large(shape: tuple[int, ...]) -> bool:
    return len(shape) == 3 and math.prod(shape) >= LARGE_VOLUME


class Nufft(LinearOperator):
    """The Fourier transform between an image and scattered samples, in single precision.

    data(k) = Σ image(r) · exp(−2πi k·r) / √voxels, with r = 0 at the index `matrix // 2`, so a full Cartesian scan is
    unitary. An image's axes are x, y and z. FINUFFT computes it (Barnett et al., SIAM J Sci Comput 41:C479, 2019).

    Args:
        trajectory: A design, for its ADC's samples; or `(…, dims)` as k · FOV / matrix, within ±0.5.
        shape: With such an array, the image's matrix.
        tolerance: The relative error to aim at. Single precision limits it to 1e-7 times the largest size.
    """

    def __init__(
        self, trajectory: Trajectory | FloatArray, shape: tuple[int, ...] | None = None, *, tolerance: float = 1e-4
    ) -> None:
        if not 0 < tolerance < 1:
            raise InputError(f"tolerance = {tolerance} will not do: it should be between 0 and 1.")
        positions, shape = positions_of(trajectory, shape)
        #: The matrix.
        self.image_shape: tuple[int, ...] = shape
        #: `(shots, samples)`, or that of the array without its last axis.
        self.data_shape: tuple[int, ...] = positions.shape[:-1]
        #: `(samples, dims)`, shot after shot.
        self.positions = positions.reshape(-1, len(shape))
        self._scale = np.float32(1 / math.sqrt(math.prod(shape)))
        # The smaller FFT is faster, and in single precision it is good for three digits. A volume's takes the most.
        oversampling = 1.25 if tolerance >= 1e-3 else 1.5 if is_large(shape) and tolerance >= 1e-4 else 2.0
        self._options = {"eps": attainable(tolerance, shape), "upsampfac": oversampling}
        self._plans, self._planning = dict[int, Any](), threading.Lock()

    def __repr__(self) -> str:
        return f"<Nufft: an image {self.image_shape} to data {self.data_shape}>"

    def forward(self, image: ArrayLike) -> ComplexArray:
        """Return the samples of an image, `(…, *data_shape)`.

        Args:
            image: `(…, *image_shape)`. Any axes in front, such as the coils', are kept.
        """
        given = np.ascontiguousarray(image, np.complex64)
        data = _each(self._plan().execute, "image", given, self.image_shape, self.data_shape)
        data *= self._scale
        return data

    def adjoint(self, data: ArrayLike) -> ComplexArray:
        """Return the image that samples sum to. Multiply them by `density_weights` first, to grid them.

        Args:
            data: `(…, *data_shape)`.
        """
        given, plan = np.multiply(data, self._scale, dtype=np.complex64), self._plan()
        return _each(lambda one: plan.execute_adjoint(one.ravel()), "data", given, self.data_shape, self.image_shape)

    def _plan(self) -> Any:
        """Calls that run side by side share a plan for one thread, and a lone call has one for all."""
        threads = _threads(self.positions, self.image_shape)
        with self._planning:
            if threads not in self._plans:
                self._plans = {threads: plan_for(self.positions, self.image_shape, **self._options)}
            return self._plans[threads]


def attainable(tolerance: float, shape: tuple[int, ...]) -> float:
    """Single precision holds the phase across a large matrix to fewer digits, and finufft knows it."""
    return max(tolerance, 1e-7 * max(shape))


def plan_for(positions: FloatArray, shape: tuple[int, ...], **options: Any) -> Any:
    import finufft

    plan = finufft.Plan(2, shape, isign=-1, dtype="complex64", nthreads=_threads(positions, shape), **options)
    plan.setpts(*(np.multiply(axis, 2 * np.pi, dtype=np.float32) for axis in positions.T))
    return plan


def _threads(positions: FloatArray, shape: tuple[int, ...]) -> int:
    return thread_count() if len(positions) + math.prod(shape) >= _THREADED_FROM else 1


def _each(
    transform: Callable[[ComplexArray], ComplexArray],
    name: str,
    given: ComplexArray,
    takes: tuple[int, ...],
    gives: tuple[int, ...],
) -> ComplexArray:
    if given.shape[-len(takes) :] != takes:
        raise InputError(f"`{name}` has the shape {given.shape}, and should end in {takes}.")
    if not (front := given.shape[: -len(takes)]):
        return transform(given).reshape(gives)
    results = np.empty((*front, *gives), np.complex64)
    for index in np.ndindex(front):
        results[index] = transform(given[index]).reshape(gives)
    return results
