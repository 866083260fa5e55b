"""Convolution of a mesh in place, on all threads."""

from functools import partial
from typing import Any

import numpy as np
from scipy import fft

from sparkling_core import FloatArray
from sparkling_core.toolkit import parallel_map, split

#: Values that are transformed together. So few stay in the cache, and reuse the allocator's memory.
PIECE = 100_000


class Convolution:
    """Multiplies the `rfftn` by `kernel`; or with `walls` the cosine transform, which mirrors the mesh."""

    def __init__(self, kernel: FloatArray, *, walls: bool) -> None:
        self._kernel = kernel
        # A cosine transform is real, and needs no room of its own.
        self._spectrum = None if walls else np.empty(kernel.shape, np.complex64)

    def __call__(self, mesh: FloatArray) -> None:
        inner, walls = tuple(range(1, mesh.ndim)), self._spectrum is None
        spectrum = mesh if self._spectrum is None else self._spectrum
        rows, columns = (split(n, at_most=max(PIECE * n // spectrum.size, 1)) for n in spectrum.shape[:2])
        cosine: tuple[Any, ...] = fft.dctn, fft.idctn, fft.dct, fft.idct
        fourier: tuple[Any, ...] = fft.rfftn, partial(fft.irfftn, s=mesh.shape[1:]), fft.fft, fft.ifft
        to_inner, from_inner, to_outer, from_outer = cosine if walls else fourier

        # Where scipy has worked in place, numpy sees that the assignment has nothing to copy.
        def forward(part: slice) -> None:
            spectrum[part] = to_inner(mesh[part], axes=inner, overwrite_x=True)

        def across(part: slice) -> None:
            piece = to_outer(spectrum[:, part], axis=0)
            piece *= self._kernel[:, part]
            spectrum[:, part] = from_outer(piece, axis=0, overwrite_x=True)

        def backward(part: slice) -> None:
            mesh[part] = from_inner(spectrum[part], axes=inner, overwrite_x=True)

        parallel_map(forward, rows)
        parallel_map(across, columns)
        parallel_map(backward, rows)
