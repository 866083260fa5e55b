"""From samples in memory to an image."""

import math
from collections.abc import Callable
from functools import cached_property, reduce

import numpy as np

from sparkling_core import FloatArray, InputError, ReconProblem, Registry
from sparkling_core.arrays import ComplexArray
from sparkling_core.memory import require_memory
from sparkling_core.threads import parallel_map, split, thread_count
from sparkling_tools.fourier.encoding import Dephasing, Encoding
from sparkling_tools.fourier.nufft import density_weights
from sparkling_tools.recon.coils import sensitivities
from sparkling_tools.recon.settings import DEFAULT_SETTINGS, ReconSettings


def require_room(shape: tuple[int, ...], coils: int, samples: int) -> None:
    """Refuse a reconstruction whose maps, work images, data and its copies would not fit in memory."""
    require_memory(
        8 * (math.prod(shape) * (coils + 12 + 8 * min(coils, thread_count())) + samples * (3 * coils + 8)),
        f"a matrix of {' × '.join(map(str, shape))} with {coils} coils",
        "Compress the coils with --virtual-coils.",
    )


class Reconstructor:
    """All that images with the same samples and coils share: weights, transforms and the step size.

    `positions` is `(samples, dims)` as k × FOV / matrix, within ±0.5.
    """

    def __init__(
        self,
        positions: FloatArray,
        shape: tuple[int, ...],
        coils: int,
        settings: ReconSettings = DEFAULT_SETTINGS,
        dephasing: Dephasing | None = None,
        *,
        registry: Registry | None = None,
    ) -> None:
        require_room(shape, coils, len(positions))
        self.positions, self._method, self._dephasing = positions, settings.plugin(registry), dephasing
        self._encoding = Encoding(positions, shape, coils, dephasing)
        self.weights = density_weights(positions, shape)

    def calibrate(self, data: ComplexArray) -> ComplexArray:
        """Return the sensitivities `(coils, *shape)` that data `(coils, samples)` shows."""
        return sensitivities(self._encoding, self._weighted(data)[0], self.positions)

    def image(
        self, data: ComplexArray, maps: ComplexArray | None = None, *, noise: float | None = None
    ) -> ComplexArray:
        """Return the complex image, at the data's scale.

        Args:
            data: `(coils, samples)`.
            maps: `(coils, *shape)`, whose squares sum to 1 at most. Default: those of `calibrate`.
            noise: The standard deviation of a sample, which the regularisation then follows.
        """
        encoding = self._encoding
        coils = self.calibrate(data) if maps is None else maps

        def combined(data_of: Callable[[int], ComplexArray]) -> ComplexArray:
            def share(some: slice) -> ComplexArray:
                total = np.zeros(encoding.shape, np.complex64)
                for coil in range(some.start, some.stop):
                    seen = encoding.adjoint(data_of(coil))
                    seen *= coils[coil].conj()
                    total += seen
                return total

            return reduce(np.add, parallel_map(share, split(len(coils))))

        def normal(image: ComplexArray) -> ComplexArray:
            return combined(lambda coil: encoding.forward(coils[coil] * image) * self.weights)

        weighted, scale = self._weighted(data)
        image = combined(weighted.__getitem__)
        del weighted
        if noise is not None:
            noise *= _length(self.weights) / math.sqrt(image.size) / (scale or 1)
        problem = ReconProblem(image, normal, lambda: self.norm, self.positions, data, coils, scale or 1.0, noise)
        solved = np.asarray(self._method.solve(problem))
        if solved.shape != image.shape or not np.isfinite(solved).all():
            raise InputError(f"the recon {self._method.name!r} returned no finite image of the shape {image.shape}.")
        return (solved * np.float32(scale)).astype(np.complex64, copy=False)

    def _weighted(self, data: ComplexArray) -> tuple[ComplexArray, float]:
        """Return the weighted data with a peak near 1, so that its squares cannot overflow, and its scale."""
        if not math.isfinite(scale := float(abs(data).max())):
            raise InputError("the raw data has samples that are not finite.")
        weighted = np.divide(data, scale or 1, dtype=np.complex64)
        weighted *= self.weights
        return weighted, scale

    @cached_property
    def norm(self) -> float:
        """A bound on the normal operator, by power iteration with a margin, as that comes from below.

        Normalised maps cannot raise the operator's norm, so one coil without a map bounds it.
        """
        bare = Encoding(self.positions, self._encoding.shape, 1, self._dephasing)
        vector = np.random.default_rng(0).standard_normal(bare.shape, np.float32).astype(np.complex64)
        for _ in range(15):
            vector = bare.adjoint(bare.forward(vector / _length(vector)) * self.weights)
        return 1.1 * _length(vector)


def _length(vector: ComplexArray | FloatArray) -> float:
    # Not by BLAS, whose threads go on spinning while the next transform needs the cores.
    return math.sqrt(np.sum(abs(vector) ** 2))
