"""The two kernels as functions of distance, for convolution on a grid."""

import numpy as np
import scipy

from sparkling_core import FloatArray, Kernel
from sparkling_core.toolkit import thread_count


def padded_shape(cells: tuple[int, ...]) -> tuple[int, ...]:
    """Return an even FFT size on which the box, with one more cell on each side, does not meet its images."""
    return tuple(2 * scipy.fft.next_fast_len(n + 2, real=True) for n in cells)


def potential(kernel: Kernel, dims: int, squared_distance: FloatArray) -> FloatArray:
    """Return the kernel's value. The force between two samples is minus its gradient."""
    if kernel == "euclidean":
        return -np.sqrt(squared_distance)
    if dims == 2:
        return np.asarray(-np.log(squared_distance) / (4 * np.pi))
    return np.asarray(1 / (4 * np.pi * np.sqrt(squared_distance)))


def open_spectrum(kernel: Kernel, shape: tuple[int, ...], cell: FloatArray, softening: float) -> FloatArray:
    """Return the kernel's `rfftn` on a zero-padded grid. The kernel is even, so one octant decides it."""
    squared = np.asarray(sum(np.ix_(*((np.arange(n // 2 + 1) * h) ** 2 for n, h in zip(shape, cell, strict=True)))))
    squared += softening**2
    if kernel == "coulomb":
        # At about this distance the kernel equals its own mean over a cell.
        squared.flat[0] = max(squared.flat[0], (0.38 * cell.mean()) ** 2)
    octant = scipy.fft.dctn(potential(kernel, len(shape), squared), type=1, workers=thread_count())
    octant.flat[0] = 0  # A constant potential exerts no force, and would cost float32 its digits.
    mirrored = [np.minimum(np.arange(n), n - np.arange(n)) for n in shape[:-1]]
    return np.asarray(octant.astype(np.float32)[np.ix_(*mirrored)])


def walled_spectrum(shape: tuple[int, ...], cell: FloatArray) -> FloatArray:
    """Return the Coulomb kernel between reflecting walls, as a factor on the cosine transform of masses.

    That is 1 / |q|². The splines blur the masses by sinc⁶; undoing a third of that sharpens the repulsion,
    and undoing more makes the steps on coarse levels oscillate.
    """
    cycles = np.ix_(*((np.arange(n) / (2 * n)).astype(np.float32) for n in shape))
    squared = np.asarray(sum((2 * np.pi * f / float(h)) ** 2 for f, h in zip(cycles, cell, strict=True)))
    for f in cycles:
        squared *= np.sinc(f) ** 2
    squared *= float(cell.prod())
    squared.flat[0] = np.inf
    return np.asarray(np.reciprocal(squared, out=squared))
