"""The Fourier transform between an image and scattered samples.

Positions are `(samples, dims)` as k × FOV / matrix, so within ±0.5. The signal is Σ image · exp(−2πi k·r),
with r = 0 at index `matrix // 2`, divided by √voxels so that a Cartesian scan is a unitary transform.
"""

import math
from typing import Any

import finufft
import numpy as np
from numpy.typing import NDArray

from sparkling_core import FloatArray
from sparkling_core.arrays import ComplexArray
from sparkling_core.threads import thread_count

#: Below this many samples and voxels, threads within one transform gain less than they cost.
_THREADED_FROM = 1_000_000
#: From this many voxels, a volume pays for kernels that have to be compiled first.
LARGE_VOLUME = 500_000


def is_large(shape: tuple[int, ...]) -> bool:
    return len(shape) == 3 and math.prod(shape) >= LARGE_VOLUME


class Nufft:
    """A transform in single precision, to a relative error near `tolerance`.

    Several threads may call it at once. `callers` says how many will, so that it leaves them their cores.
    """

    def __init__(
        self, positions: FloatArray, shape: tuple[int, ...], *, tolerance: float = 1e-3, callers: int = 1
    ) -> None:
        self.shape, self._scale = shape, np.float32(1 / math.sqrt(math.prod(shape)))
        # The smaller FFT is faster, and in single precision it is good for three digits. A volume's takes the most.
        oversampling = 1.25 if tolerance >= 1e-3 else 1.5 if is_large(shape) and tolerance >= 1e-4 else 2.0
        self._plan = plan_for(positions, shape, callers, eps=attainable(tolerance, shape), upsampfac=oversampling)

    def forward(self, image: NDArray[Any]) -> ComplexArray:
        """Return the samples of an image."""
        data: ComplexArray = self._plan.execute(np.ascontiguousarray(image, np.complex64))
        data *= self._scale
        return data

    def adjoint(self, data: NDArray[Any]) -> ComplexArray:
        """Return the image that `(samples,)` sum to."""
        return np.asarray(self._plan.execute_adjoint(np.multiply(data, self._scale, dtype=np.complex64)))


def attainable(tolerance: float, shape: tuple[int, ...]) -> float:
    """Single precision holds the phase across a large matrix to fewer digits, and finufft knows it."""
    return max(tolerance, 1e-7 * max(shape))


def plan_for(positions: FloatArray, shape: tuple[int, ...], callers: int = 1, **options: Any) -> Any:
    threads = max(thread_count() // callers, 1) if len(positions) + math.prod(shape) >= _THREADED_FROM else 1
    plan = finufft.Plan(2, shape, isign=-1, dtype="complex64", nthreads=threads, **options)
    plan.setpts(*(np.multiply(axis, 2 * np.pi, dtype=np.float32) for axis in positions.T))
    return plan
