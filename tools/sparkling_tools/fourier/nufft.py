"""The Fourier transform between an image and scattered samples, and the samples' density compensation.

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
#: The largest mesh for the density compensation that is twice as fine as k-space: 0.5 GB.
_FINE_MESH_CELLS = 1 << 26


class Nufft:
    """A transform in single precision, to a relative error near `tolerance`.

    Several threads may call it at once. `callers` says how many will, so that it leaves them their cores.
    """

    def __init__(
        self, positions: FloatArray, shape: tuple[int, ...], *, tolerance: float = 1e-3, callers: int = 1
    ) -> None:
        self._scale = np.float32(1 / math.sqrt(math.prod(shape)))
        # The smaller FFT is faster, and in single precision it is good for three digits.
        oversampling = 1.25 if tolerance >= 1e-3 else 2.0
        self._plan = _plan(positions, shape, callers, eps=_attainable(tolerance, shape), upsampfac=oversampling)

    def forward(self, image: NDArray[Any]) -> ComplexArray:
        """Return the samples of an image."""
        data: ComplexArray = self._plan.execute(np.ascontiguousarray(image, np.complex64))
        data *= self._scale
        return data

    def adjoint(self, data: NDArray[Any]) -> ComplexArray:
        """Return the image that `(samples,)` sum to."""
        return np.asarray(self._plan.execute_adjoint(np.multiply(data, self._scale, dtype=np.complex64)))


def density_weights(positions: FloatArray, shape: tuple[int, ...], *, iterations: int = 10) -> FloatArray:
    """Return the area of k-space that each sample stands for, in pixels (Pipe–Menon).

    The kernel is about a pixel wide, so a sample far from all others gets about 1, and not the gap around it.
    """
    fine = math.prod(shape) * 2 ** len(shape) <= _FINE_MESH_CELLS
    # finufft's tolerance sets the width of its kernel: 4 cells of the fine mesh, or 3 of the other.
    factor, tolerance = (2.0, 1e-3) if fine else (1.25, 1e-2)
    mesh = tuple(max(round(n * factor), 16) for n in shape)

    def gridding(points: FloatArray, cells: tuple[int, ...]) -> Any:
        return _plan(points, cells, eps=_attainable(tolerance, mesh), upsampfac=2.0, spreadinterponly=1)

    probes = np.random.default_rng(0).uniform(-0.5, 0.5, (256, len(shape)))
    integral = gridding(probes, (16,) * len(shape)).execute_adjoint(np.ones(256, np.complex64)).real.sum() / 256
    plan, weights = gridding(positions, mesh), np.ones(len(positions), np.float32)
    for _ in range(iterations):
        weights /= plan.execute(plan.execute_adjoint(weights.astype(np.complex64))).real
    return weights * np.float32(integral**2 * math.prod(shape) / math.prod(mesh))


def _attainable(tolerance: float, shape: tuple[int, ...]) -> float:
    """Single precision holds the phase across a large matrix to fewer digits, and finufft knows it."""
    return max(tolerance, 1e-7 * max(shape))


def _plan(positions: FloatArray, shape: tuple[int, ...], callers: int = 1, **options: Any) -> Any:
    threads = max(thread_count() // callers, 1) if len(positions) + math.prod(shape) >= _THREADED_FROM else 1
    plan = finufft.Plan(2, shape, isign=-1, dtype="complex64", nthreads=threads, **options)
    plan.setpts(*(np.multiply(axis, 2 * np.pi, dtype=np.float32) for axis in positions.T))
    return plan
