"""Circular convolution of a mesh, by FFT, on all threads."""

import numpy as np
from scipy import fft

from sparkling_core import FloatArray
from sparkling_core.threads import parallel_map, split

#: Values that are transformed together. So few stay in the cache, and reuse the allocator's memory.
PIECE = 100_000


class Convolution:
    """Convolves in place with the kernel whose `rfftn` is given."""

    def __init__(self, spectrum: FloatArray) -> None:
        self._kernel = spectrum
        self._spectrum = np.empty(spectrum.shape, np.complex64)

    def __call__(self, mesh: FloatArray) -> None:
        spectrum, inner = self._spectrum, tuple(range(1, mesh.ndim))
        rows, columns = (split(n, at_most=max(PIECE * n // spectrum.size, 1)) for n in spectrum.shape[:2])

        def forward(part: slice) -> None:
            spectrum[part] = fft.rfftn(mesh[part], axes=inner)

        def across(part: slice) -> None:
            piece = fft.fft(spectrum[:, part], axis=0)
            piece *= self._kernel[:, part]
            spectrum[:, part] = fft.ifft(piece, axis=0, overwrite_x=True)

        def backward(part: slice) -> None:
            mesh[part] = fft.irfftn(spectrum[part], mesh.shape[1:], axes=inner)

        parallel_map(forward, rows)
        parallel_map(across, columns)
        parallel_map(backward, rows)
