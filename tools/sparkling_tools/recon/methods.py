"""From samples in memory to an image."""

import math
from collections.abc import Callable
from functools import cached_property, reduce

import numpy as np

from sparkling_core import FloatArray, InputError, ReconMethod, ReconProblem, Registry
from sparkling_core.arrays import ComplexArray
from sparkling_core.memory import require_memory
from sparkling_core.threads import parallel_map, split, thread_count
from sparkling_tools.fourier.encoding import ComponentEncoding, Dephasing, Encoding
from sparkling_tools.fourier.nufft import density_weights
from sparkling_tools.recon.coils import sensitivities
from sparkling_tools.recon.settings import DEFAULT_SETTINGS, ReconSettings
from sparkling_tools.recon.train import Subspace


def require_room(shape: tuple[int, ...], coils: int, samples: int, components: int = 1) -> None:
    """Refuse a reconstruction whose maps, work images, data and its copies would not fit in memory."""
    threads = min(coils, thread_count())
    images = coils + 12 + 8 * threads + (components - 1) * (6 + 3 * threads)
    require_memory(
        8 * (math.prod(shape) * images + samples * (3 * coils + 7 + components)),
        f"a matrix of {' × '.join(map(str, shape))} with {coils} coils",
        "Compress the coils with --virtual-coils.",
    )


class Reconstructor:
    """All that images with the same samples and coils share: weights, transforms and the step size.

    `positions` is `(samples, dims)` as k × FOV / matrix, within ±0.5. With the `subspace` of an inversion train, the
    image is that at TI.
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
        subspace: Subspace | None = None,
    ) -> None:
        require_room(shape, coils, len(positions), 1 if subspace is None else len(subspace.at_ti))
        self._subspace, self._registry = subspace, registry
        self.positions, self._method, self._dephasing = positions, settings.plugin(registry), dephasing
        self._encoding = Encoding(positions, shape, coils, dephasing)
        self.weights = density_weights(positions, shape)

    def calibrate(self, data: ComplexArray) -> ComplexArray:
        """Return the sensitivities `(coils, *shape)` that data `(coils, samples)` shows."""
        return sensitivities(self._encoding, _weighted(data, self.weights)[0], self.positions)

    def image(
        self, data: ComplexArray, maps: ComplexArray | None = None, *, noise: float | None = None
    ) -> ComplexArray:
        """Return the complex image, at the data's scale.

        Args:
            data: `(coils, samples)`.
            maps: `(coils, *shape)`, whose squares sum to 1 at most. Default: those of `calibrate`.
            noise: The standard deviation of a sample, which the regularisation then follows.
        """
        maps = self.calibrate(data) if maps is None else maps
        if (subspace := self._subspace) is None:
            return self._solved(self._method, data, maps, noise, None)
        if self._method.takes_components:
            return np.tensordot(subspace.at_ti, self._solved(self._method, data, maps, noise, subspace), 1)
        components = self._solved(DEFAULT_SETTINGS.plugin(self._registry), data, maps, noise, subspace)
        changes = ComponentEncoding(self._encoding, subspace.courses - subspace.at_ti[:, None])
        at_ti = parallel_map(lambda coil: data[coil] - changes.forward(maps[coil] * components), range(len(data)))
        return self._solved(self._method, np.array(at_ti), maps, noise, None)

    @cached_property
    def norm(self) -> float:
        """A bound on the normal operator, by power iteration with a margin, as that comes from below."""
        return self._bound(None)

    @cached_property
    def _joint_norm(self) -> float:
        return self._bound(self._subspace)

    def _bound(self, subspace: Subspace | None) -> float:
        """Normalised maps cannot raise the operator's norm, so one coil without a map bounds it."""
        bare, weights = self._model(Encoding(self.positions, self._encoding.shape, 1, self._dephasing), subspace)
        vector = np.random.default_rng(0).standard_normal(bare.shape, np.float32).astype(np.complex64)
        for _ in range(15):
            vector = bare.adjoint(bare.forward(vector / _length(vector)) * weights)
        return 1.1 * _length(vector)

    def _model(self, encoding: Encoding, subspace: Subspace | None) -> tuple[Encoding | ComponentEncoding, FloatArray]:
        """Return the operator and its weights. Those of a train keep its two ends from limiting the step size."""
        if subspace is None:
            return encoding, self.weights
        return ComponentEncoding(encoding, subspace.courses), self.weights / (subspace.courses**2).sum(0)

    def _solved(
        self,
        method: ReconMethod,
        data: ComplexArray,
        maps: ComplexArray,
        noise: float | None,
        subspace: Subspace | None,
    ) -> ComplexArray:
        """Return the image, or with a subspace its components."""
        encoding, weights = self._model(self._encoding, subspace)

        def combined(data_of: Callable[[int], ComplexArray]) -> ComplexArray:
            def share(some: slice) -> ComplexArray:
                total = np.zeros(encoding.shape, np.complex64)
                for coil in range(some.start, some.stop):
                    seen = encoding.adjoint(data_of(coil))
                    seen *= maps[coil].conj()
                    total += seen
                return total

            return reduce(np.add, parallel_map(share, split(len(maps))))

        def normal(image: ComplexArray) -> ComplexArray:
            return combined(lambda coil: encoding.forward(maps[coil] * image) * weights)

        def norm() -> float:
            return self.norm if subspace is None else self._joint_norm

        weighted, scale = _weighted(data, weights)
        image = combined(weighted.__getitem__)
        del weighted
        if noise is not None:
            gain = _length(weights if subspace is None else weights * subspace.courses[0])
            noise *= gain / math.sqrt(maps[0].size) / (scale or 1)
        problem = ReconProblem(image, normal, norm, self.positions, data, maps, scale or 1.0, noise, bool(subspace))
        solved = np.asarray(method.solve(problem))
        if solved.shape != image.shape or not np.isfinite(solved).all():
            raise InputError(f"the recon {method.name!r} returned no finite image of the shape {image.shape}.")
        return (solved * np.float32(scale)).astype(np.complex64, copy=False)


def _weighted(data: ComplexArray, weights: FloatArray) -> tuple[ComplexArray, float]:
    """Return the weighted data with a peak near 1, so that its squares cannot overflow, and its scale."""
    if not math.isfinite(scale := float(abs(data).max())):
        raise InputError("the raw data has samples that are not finite.")
    weighted = np.divide(data, scale or 1, dtype=np.complex64)
    weighted *= weights
    return weighted, scale


def _length(vector: ComplexArray | FloatArray) -> float:
    # Not by BLAS, whose threads go on spinning while the next transform needs the cores.
    return math.sqrt(np.sum(abs(vector) ** 2))
