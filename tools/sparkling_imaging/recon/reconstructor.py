"""From samples in memory to an image."""

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property, partial, reduce
from itertools import count

import numpy as np

from sparkling_core import FloatArray, ReconMethod, ReconProblem, Registry
from sparkling_core._support.arrays import ComplexArray
from sparkling_core._support.memory import available_bytes, require_memory
from sparkling_core._support.threads import parallel_map
from sparkling_core.errors import PluginError
from sparkling_imaging.calibration.coils import fewer_coils, peak, sensitivities
from sparkling_imaging.calibration.low_pass import central_sensitivities
from sparkling_imaging.operators.encoding import ComponentEncoding, Dephasing, Encoding, side_by_side
from sparkling_imaging.operators.nufft import is_large
from sparkling_imaging.operators.toeplitz import TOLERANCE, Toeplitz
from sparkling_imaging.operators.weights import density_weights
from sparkling_imaging.raw.readouts import Frame
from sparkling_imaging.raw.train import Subspace
from sparkling_imaging.recon.settings import DEFAULT_SETTINGS, ReconSettings

#: Is told what an image is at, and the share of its iterations that is done.
Tell = Callable[[str, float], None]
_Operator = Encoding | ComponentEncoding


def require_room(shape: tuple[int, ...], coils: int, samples: int, components: int = 1) -> None:
    """Refuse a reconstruction whose maps, work images, data and its copies would not fit in memory."""
    require_memory(
        _memory_bytes(shape, coils, samples, components),
        f"a matrix of {' × '.join(map(str, shape))} with {coils} coils",
        fewer_coils(),
    )


def _memory_bytes(shape: tuple[int, ...], coils: int, samples: int, components: int) -> float:
    """Beyond the data itself."""
    threads = side_by_side(shape, coils)
    images = coils + 8 + 4 * threads + (components - 1) * (6 + 3 * threads)
    return 8 * (math.prod(shape) * images + samples * (4 + 2 * threads + components + coils * (components > 1)))


def _has_room_to_convolve(needed_bytes: float) -> bool:
    if not (enough := needed_bytes <= available_bytes()):
        message = "With %.0f GB of free memory, the iterations would be several times faster."
        logging.getLogger("sparkling").info(message, math.ceil(needed_bytes / 1e9))
    return enough


class Reconstructor:
    """Reconstructs images from samples in memory. Those with the same k share its weights, transforms and step size.

    The model is y = A·x, where A multiplies the image by each coil's sensitivity and applies a `Nufft`. With the
    density weights W, "gridding" gives AᴴW·y; "cg-sense" solves AᴴWA·x = AᴴW·y (Pruessmann et al., Magn Reson Med
    46:638, 2001); and "cs" minimises ½‖√W·(A·x − y)‖² + λ‖Ψx‖₁, with Ψ the wavelet details (Lazarus et al., Magn Reson
    Med 81:3643, 2019).

    Args:
        positions: `(samples, dims)`, k · FOV / matrix, within ±0.5.
        shape: The image matrix.
        coils: How many the data will have.
        settings: The method and its options.
        dephasing: Off-resonance to correct for, from `sparkling_tools.fourier.encoding.Dephasing.of(field_hz, times_s)`
            with a map on the matrix and the `(samples,)` times from the echo.
        registry: The plugins. Default: the installed ones.
        subspace: That of an inversion train, from `scan.train.subspace(frame.since_inversion_s)`. The image is then
            that at TI.

    Raises:
        InputError: The method cannot be used, or the work would not fit in memory.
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
        size = (shape := tuple(shape)), coils, len(positions), 1 if subspace is None else len(subspace.at_ti)
        require_room(*size)
        self._subspace, self._registry = subspace, registry
        self._method, self._dephasing = settings.plugin(registry), dephasing
        #: `(samples, dims)`, as given.
        self.positions = positions
        convolves = (
            is_large(shape)
            and subspace is None
            and _has_room_to_convolve(_memory_bytes(*size) + Toeplitz.memory_bytes(shape, dephasing))
        )
        #: `(samples,)`: the density weights.
        self.weights = density_weights(positions, shape)
        # A large volume's normal operator. It is made on the first call, which gridding never makes.
        self._toeplitz: Callable[[], Toeplitz] | None = None
        if convolves:
            precise = dephasing and replace(dephasing, tolerance=TOLERANCE)
            self._encoding = Encoding(positions, shape, 1, precise, tolerance=TOLERANCE)
            self._toeplitz = cache(partial(Toeplitz, self._encoding.nufft, positions, self.weights, dephasing))
        else:
            self._encoding = Encoding(positions, shape, coils, dephasing)

    def __repr__(self) -> str:
        matrix = " × ".join(map(str, self._encoding.shape))
        return f"<Reconstructor: {len(self.positions):,} samples to {matrix} voxels, by {self._method.name}>"

    def calibrate(self, data: ComplexArray) -> ComplexArray:
        """Estimate the coils' sensitivities from the samples within 20 % of kmax.

        Each is that coil's image from those samples, over the root sum of squares of all (Lazarus et al., Magn Reson
        Med 81:3643, 2019). One coil has a sensitivity of 1.

        Args:
            data: `(coils, samples)`.

        Returns:
            `(coils, *shape)`, whose squares sum to 1.
        """
        shape, dephasing = self._encoding.shape, self._dephasing
        if not is_large(shape):
            weighted = np.divide(data, peak(data) or 1, dtype=np.complex64)
            weighted *= self.weights
            return sensitivities(self._encoding, weighted, self.positions)
        times_s = np.broadcast_to(np.float32(0), len(self.positions)) if dephasing is None else dephasing.times_s
        field_hz = None if dephasing is None else dephasing.field_hz
        return central_sensitivities(Frame(self.positions, times_s, data), shape, field_hz, None)

    def image(
        self,
        data: ComplexArray,
        maps: ComplexArray | None = None,
        *,
        noise: float | None = None,
        tell: Tell = lambda *_: None,
    ) -> ComplexArray:
        """Reconstruct one image.

        Args:
            data: `(coils, samples)`, in the sign exp(−2πi k·r).
            maps: The sensitivities `(coils, *shape)`, whose squares sum to 1 at most. Default: those of `calibrate`.
            noise: The standard deviation of a sample, which λ then follows unless the settings give it.
            tell: Is called with what is being done, and the share of the iterations that is done.

        Returns:
            The complex image of `shape`, at the data's scale.

        Raises:
            InputError: A sample is not finite, or the method returns no usable image.
        """
        maps = self.calibrate(data) if maps is None else maps
        if (subspace := self._subspace) is None:
            return self._solved(self._method, data, maps, noise, None, tell)
        if self._method.takes_components:
            return np.tensordot(subspace.at_ti, self._solved(self._method, data, maps, noise, subspace, tell), 1)
        first = DEFAULT_SETTINGS.plugin(self._registry)
        components = self._solved(first, data, maps, noise, subspace, lambda doing, share: tell(doing, 0.8 * share))
        changes = ComponentEncoding(self._encoding, subspace.courses - subspace.at_ti[:, None])
        at_ti = parallel_map(lambda coil: data[coil] - changes.forward(maps[coil] * components), range(len(data)))
        return self._solved(
            self._method, np.array(at_ti), maps, noise, None, lambda doing, share: tell(doing, 0.8 + 0.2 * share)
        )

    @cached_property
    def norm(self) -> float:
        """A bound on the largest eigenvalue of AᴴWA, a tenth above the power iteration's estimate."""
        return self._bound(None)

    @cached_property
    def _joint_norm(self) -> float:
        return self._bound(self._subspace)

    def _bound(self, subspace: Subspace | None) -> float:
        """Normalised maps cannot raise the operator's norm, so one coil without a map bounds it."""
        shape = self._encoding.shape
        alone = self._encoding if self._encoding.callers == 1 else Encoding(self.positions, shape, 1, self._dephasing)
        bare, weights = self._model(alone, subspace)
        vector = np.random.default_rng(0).standard_normal(bare.shape, np.float32).astype(np.complex64)
        for _ in range(15):
            vector /= _length(vector)
            vector = self._normal(bare, weights, vector)
        return 1.1 * _length(vector)

    def _model(self, encoding: Encoding, subspace: Subspace | None) -> tuple[_Operator, FloatArray]:
        """Return the operator and its weights. Those of a train keep its two ends from limiting the step size."""
        if subspace is None:
            return encoding, self.weights
        return ComponentEncoding(encoding, subspace.courses), self.weights / (subspace.courses**2).sum(0)

    def _normal(
        self, encoding: _Operator, weights: FloatArray, image: ComplexArray, maps: ComplexArray | None = None
    ) -> ComplexArray:
        """Return AᴴWA of the image, for all coils, or for one without a map."""
        if self._toeplitz is not None:
            return self._toeplitz()(image, maps)
        if maps is None:
            return encoding.adjoint(encoding.forward(image) * weights)
        return self._gridded(encoding, weights, maps, lambda coil: encoding.forward(maps[coil] * image))

    def _gridded(
        self, encoding: _Operator, weights: FloatArray, maps: ComplexArray, data_of: Callable[[int], ComplexArray]
    ) -> ComplexArray:
        """Return AᴴW of the data, which is asked for coil by coil."""

        def share(some: slice) -> ComplexArray:
            total = np.zeros(encoding.shape, np.complex64)
            for coil in range(some.start, some.stop):
                seen = encoding.adjoint(data_of(coil) * weights)
                seen *= maps[coil].conj()
                total += seen
            return total

        return reduce(np.add, self._encoding.for_coils(share, len(maps)))

    def _solved(
        self,
        method: ReconMethod,
        data: ComplexArray,
        maps: ComplexArray,
        noise: float | None,
        subspace: Subspace | None,
        tell: Tell,
    ) -> ComplexArray:
        """Return the image, or with a subspace its components."""
        encoding, weights = self._model(self._encoding, subspace)
        # Squares of the data could overflow, so the problem has it with a peak of 1.
        scale, calls, expected = peak(data), count(), getattr(method, "iterations", None)

        def normal(image: ComplexArray) -> ComplexArray:
            done = next(calls)
            if isinstance(expected, int) and done < expected:
                tell(f"iteration {done + 1} of {expected}", done / expected)
            return self._normal(encoding, weights, image, maps)

        def norm() -> float:
            tell("finding the step size", 0)
            return self.norm if subspace is None else self._joint_norm

        tell("gridding", 0)
        image = self._gridded(
            encoding, weights, maps, lambda coil: np.divide(data[coil], scale or 1, dtype=np.complex64)
        )
        if noise is not None:
            gain = _length(weights if subspace is None else weights * subspace.courses[0])
            noise *= gain / math.sqrt(maps[0].size) / (scale or 1)
        problem = ReconProblem(image, normal, norm, self.positions, data, maps, scale or 1.0, noise, bool(subspace))
        solved = np.asarray(method.solve(problem))
        if solved.shape != image.shape or not np.isfinite(solved).all():
            raise PluginError(f"the recon {method.name!r} returned no finite image of the shape {image.shape}.")
        return (solved * np.float32(scale)).astype(np.complex64, copy=False)


def _length(vector: ComplexArray | FloatArray) -> float:
    # Not by BLAS, whose threads go on spinning while the next transform needs the cores.
    return math.sqrt(np.sum(abs(vector) ** 2))
