"""What a linear reconstruction leaves unknown of a random head, given the coils and the samples' places."""

import math

import numpy as np
import scipy

from sparkling_core import FloatArray
from sparkling_core.toolkit import ComplexArray, parallel_map
from sparkling_plugins.coil_array import HEAD

#: The prior's power falls as this power of |k|. An image's falls faster, but sparsity brings back its coarser part.
FALL = 1.0
#: The RMS of a head's image, over its peak.
RMS = 0.5
#: The samples' density is averaged over so many cells, for the preconditioner.
_BLUR = 2


class Posterior:
    """The error's covariance Σ = (C⁻¹ + AᴴA / σ²)⁻¹. Images cover only the box around the head.

    The prior C is a falling spectrum within an ellipsoid. Where that exceeds `ceiling`, the excess weights the error
    instead: the expected error is tr(WΣ). So the noise grows with the signal, as errors of the coil maps make it.

    Args:
        maps: The coils, on their coarse grid.
        matrix: Of the whole FOV.
        deviation: σ, over the image's peak.
        ceiling: On the square of the same scale.
        in_disc: Whether the corners of k-space are left out.
    """

    def __init__(
        self, maps: ComplexArray, matrix: tuple[int, ...], deviation: float, ceiling: float, *, in_disc: bool
    ) -> None:
        import finufft

        self.shape = tuple(2 * scipy.fft.next_fast_len(math.ceil(HEAD * n / 2)) for n in matrix)
        sides = list(zip(self.shape, matrix, strict=True))
        #: In halves of the FOV.
        self._places = np.ix_(*(((np.arange(m) - m // 2) * 2 / n).astype(np.float32) for m, n in sides))
        self._inside, self._matrix = sum(axis**2 for axis in self._places) < HEAD**2, np.array(matrix)
        indices = np.broadcast_arrays(*((axis + 1) * maps.shape[1] / 2 for axis in self._places))
        scale = self._inside / np.float32(deviation * math.sqrt(math.prod(matrix)))
        self._maps = [scale * scipy.ndimage.map_coordinates(m, indices, order=1, mode="nearest") for m in maps]
        self._gain = sum(float(np.vdot(m, m).real) for m in self._maps)
        pixels = np.ix_(*(scipy.fft.fftfreq(m, 1 / n).astype(np.float32) for m, n in sides))
        power = (1 + sum(axis**2 for axis in pixels)) ** (-FALL / 2)
        if in_disc:
            power *= sum((2 * axis / n) ** 2 for axis, n in zip(pixels, matrix, strict=True)) <= 1
        power *= RMS**2 / power.mean()
        self._weights = 1 + power / np.float32(ceiling)
        self._power = power / self._weights
        self._plan = finufft.Plan(2, self.shape, eps=2e-2, isign=-1, dtype="complex64", nthreads=1, upsampfac=1.25)

    def sample_at(self, pixels: FloatArray) -> None:
        """Take `(samples, dims)`, as k · FOV."""
        turns = (pixels / self._matrix).astype(np.float32)
        self._plan.setpts(*np.ascontiguousarray(turns.T * np.float32(math.tau)))
        cells = np.ravel_multi_index(tuple(np.rint(turns * self.shape).astype(int).T), self.shape, "wrap")
        counts = np.bincount(cells, minlength=math.prod(self.shape)).reshape(self.shape).astype(np.float32)
        self._damping = 1 / (1 + self._gain * self._power * scipy.ndimage.gaussian_filter(counts, _BLUR, mode="wrap"))

    def probe(self, rng: np.random.Generator) -> ComplexArray:
        """Return a random image z, for which zᴴΣz is on average the expected error (Hutchinson 1989)."""
        phases = np.exp(1j * math.tau * rng.random(self.shape, np.float32))
        return np.asarray(self._inside * scipy.fft.ifftn(np.sqrt(self._weights) * phases, norm="ortho"))

    def times(self, image: ComplexArray, iterations: int) -> ComplexArray:
        """Return Σ · image, by conjugate gradients on the spectrum, scaled so that Σ⁻¹ has a diagonal near 1."""
        scale = np.sqrt(self._power * self._damping)

        def spectrum(image: ComplexArray) -> ComplexArray:
            return np.ravel(scipy.fft.fftn(image, norm="ortho") * scale)

        def coloured(spectrum: ComplexArray) -> ComplexArray:
            return np.asarray(scipy.fft.ifftn(spectrum.reshape(self.shape) * scale, norm="ortho"))

        def normal(vector: ComplexArray) -> ComplexArray:
            image, plan = coloured(vector), self._plan
            seen = parallel_map(lambda coil: plan.execute_adjoint(plan.execute(coil * image)) * coil.conj(), self._maps)
            return np.asarray(self._damping.ravel() * vector + spectrum(sum(seen[1:], seen[0])))

        operator = scipy.sparse.linalg.LinearOperator(shape=(image.size, image.size), matvec=normal, dtype=np.complex64)
        solution, _ = scipy.sparse.linalg.cg(operator, spectrum(image), maxiter=iterations)
        return np.asarray(coloured(solution) * self._inside)

    def force(self, error: ComplexArray) -> FloatArray:
        """Return `(samples, dims)`: the gradient of ‖A · error‖² / σ² by k · FOV. For Σz, it is that of −zᴴΣz."""

        def of(coil: ComplexArray) -> FloatArray:
            samples = self._plan.execute(seen := coil * error).conj()
            return np.array([(samples * self._plan.execute(seen * axis)).imag for axis in self._places])

        return np.asarray(math.tau * np.sum(parallel_map(of, self._maps), 0).T)
