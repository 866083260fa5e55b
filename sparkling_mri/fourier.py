"""The Fourier transform of a trajectory, and its density compensation."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparkling_core import FloatArray, InputError, Trajectory
from sparkling_core._support.arguments import naming_wrong_types, require_count
from sparkling_core._support.arrays import ComplexArray
from sparkling_imaging.operators import nufft, weights
from sparkling_mri.arrays import adc_k


@naming_wrong_types
def density_weights(trajectory: Trajectory, *, iterations: int = 10) -> FloatArray:
    """Return density compensation weights, to multiply the data by before an adjoint NUFFT.

    Iterates w ← w / (C * w), with C a kernel about a pixel wide (Pipe and Menon, Magn Reson Med 41:179, 1999). A sample
    far from all others therefore gets about 1, and not the gap around it.

    Args:
        trajectory: The shots. All its frames count together; `trajectory.frame(n)` is one alone.
        iterations: How many.

    Returns:
        `(shots, samples)`: the area of k-space that each sample stands for, in pixels.
    """
    require_count("iterations", iterations)
    k, matrix = adc_k(trajectory), trajectory.protocol.geometry.matrix
    return weights.density_weights(k.reshape(-1, len(matrix)), matrix, iterations=iterations).reshape(k.shape[:2])


class Nufft:
    """The Fourier transform between an image on a protocol's matrix and the ADC's samples, in single precision.

    The signal is Σ image · exp(−2πi k·r) / √voxels, with r = 0 at index `matrix // 2`. An image's axes are x, y and z.

    Args:
        trajectory: The shots.
        tolerance: The relative error to aim for.
    """

    #: The protocol's matrix.
    image_shape: tuple[int, ...]
    #: `(shots, samples)`.
    data_shape: tuple[int, ...]

    def __init__(self, trajectory: Trajectory, *, tolerance: float = 1e-4) -> None:
        if not 0 < tolerance < 1:
            raise InputError(f"tolerance = {tolerance} will not do: it should be between 0 and 1.")
        k = adc_k(trajectory)
        self.image_shape, self.data_shape = trajectory.protocol.geometry.matrix, k.shape[:2]
        self._flat = nufft.Nufft(k.reshape(-1, k.shape[-1]), self.image_shape, tolerance=tolerance)

    def __repr__(self) -> str:
        return f"<Nufft: an image {self.image_shape} to data {self.data_shape}>"

    def forward(self, image: ArrayLike) -> ComplexArray:
        """Return the samples of an image.

        Args:
            image: `(..., *image_shape)`. Any axes in front, such as the coils', are kept.

        Returns:
            `(..., shots, samples)`.
        """
        return _each(self._flat.forward, "image", np.asarray(image), self.image_shape, self.data_shape)

    def adjoint(self, data: ArrayLike) -> ComplexArray:
        """Return the image that samples sum to. Multiply them by `density_weights` first, to grid them.

        Args:
            data: `(..., shots, samples)`.

        Returns:
            `(..., *image_shape)`.
        """
        given = np.asarray(data)
        return _each(lambda one: self._flat.adjoint(one.ravel()), "data", given, self.data_shape, self.image_shape)


def _each(
    transform: Callable[[NDArray[Any]], ComplexArray],
    name: str,
    given: NDArray[Any],
    takes: tuple[int, ...],
    gives: tuple[int, ...],
) -> ComplexArray:
    if given.shape[-len(takes) :] != takes:
        raise InputError(f"`{name}` has the shape {given.shape}, and should end in {takes}.")
    results = np.empty((*(front := given.shape[: -len(takes)]), *gives), np.complex64)
    for index in np.ndindex(front):
        results[index] = transform(given[index]).reshape(gives)
    return results
