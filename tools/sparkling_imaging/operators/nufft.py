"""The Fourier transform between an image and scattered samples."""

import math
from typing import Any

import finufft
import numpy as np
from numpy.typing import NDArray

from sparkling_core import FloatArray
from sparkling_core._support.arrays import ComplexArray
from sparkling_core._support.threads import thread_count

#: Below this many samples and voxels, threads within one transform gain less than they cost.
_THREADED_FROM = 1_000_000
#: From this many voxels, a volume pays for kernels that have to be compiled first.
LARGE_VOLUME = 500_000


def is_large(shape: tuple[int, ...]) -> bool:
    return len(shape) == 3 and math.prod(shape) >= LARGE_VOLUME


class Nufft:
    """The Fourier transform between an image and scattered samples, in single precision.

    data(k) = Σ image(r) · exp(−2πi k·r) / √voxels, with r in voxels from the index `matrix // 2`. A full Cartesian scan
    is so a unitary transform. FINUFFT computes it (Barnett et al., SIAM J Sci Comput 41:C479, 2019).

    Args:
        positions: `(samples, dims)`, k · FOV / matrix, within ±0.5.
        shape: The image matrix, with `dims` sizes.
        tolerance: The relative error to aim at. Single precision limits it to 1e-7 times the largest size.
        callers: How many threads will call it at once, so that it leaves them their cores.
    """

    def __init__(
        self, positions: FloatArray, shape: tuple[int, ...], *, tolerance: float = 1e-3, callers: int = 1
    ) -> None:
        #: The image matrix.
        self.shape = shape
        self._samples, self._scale = len(positions), np.float32(1 / math.sqrt(math.prod(shape)))
        # The smaller FFT is faster, and in single precision it is good for three digits. A volume's takes the most.
        oversampling = 1.25 if tolerance >= 1e-3 else 1.5 if is_large(shape) and tolerance >= 1e-4 else 2.0
        self._plan = plan_for(positions, shape, callers, eps=attainable(tolerance, shape), upsampfac=oversampling)

    def __repr__(self) -> str:
        return f"<Nufft: {' × '.join(map(str, self.shape))} voxels, {self._samples:,} samples>"

    def forward(self, image: NDArray[Any]) -> ComplexArray:
        """Sample an image.

        Args:
            image: Real or complex, of the matrix `shape`.

        Returns:
            `(samples,)`, complex.
        """
        data: ComplexArray = self._plan.execute(np.ascontiguousarray(image, np.complex64))
        data *= self._scale
        return data

    def adjoint(self, data: NDArray[Any]) -> ComplexArray:
        """Sum samples to an image: image(r) = Σ data(k) · exp(+2πi k·r) / √voxels.

        This is not the inverse. For a gridding reconstruction, multiply the data by `density_weights` first.

        Args:
            data: `(samples,)`.

        Returns:
            A complex image of the matrix `shape`.
        """
        return np.asarray(self._plan.execute_adjoint(np.multiply(data, self._scale, dtype=np.complex64)))


def attainable(tolerance: float, shape: tuple[int, ...]) -> float:
    """Single precision holds the phase across a large matrix to fewer digits, and finufft knows it."""
    return max(tolerance, 1e-7 * max(shape))


def plan_for(positions: FloatArray, shape: tuple[int, ...], callers: int = 1, **options: Any) -> Any:
    threads = max(thread_count() // callers, 1) if len(positions) + math.prod(shape) >= _THREADED_FROM else 1
    plan = finufft.Plan(2, shape, isign=-1, dtype="complex64", nthreads=threads, **options)
    plan.setpts(*(np.multiply(axis, 2 * np.pi, dtype=np.float32) for axis in positions.T))
    return plan
