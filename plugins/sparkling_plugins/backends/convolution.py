"""Convolution of a mesh in place, on all threads."""

from functools import partial
from typing import Any

import numpy as np
import scipy

from sparkling_core import FloatArray
from sparkling_core.toolkit import parallel_map, split

#: Values that are transformed together. So few stay in the cache, and reuse the allocator's memory.
PIECE = 100_000
#: The same for the transforms that need no memory of their own, and whose calls would otherwise be too short.
SLAB = 500_000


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
        cosine: tuple[Any, ...] = scipy.fft.dctn, scipy.fft.idctn, scipy.fft.dct, scipy.fft.idct
        fourier: tuple[Any, ...] = (
            scipy.fft.rfftn,
            partial(scipy.fft.irfftn, s=mesh.shape[1:]),
            scipy.fft.fft,
            scipy.fft.ifft,
        )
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


class WalledVolume:
    """`Convolution` with walls, for a volume that is large enough to pay for compiling faster transforms."""

    def __init__(self, kernel: FloatArray) -> None:
        from sparkling_plugins.numerics.line_transforms import LineTransform

        self._kernel = kernel.reshape(1, len(kernel), -1)
        self._x, self._y, self._z = (
            LineTransform(n, axis, cosine=True) for n, axis in zip(kernel.shape, (1, 1, 2), strict=True)
        )

    def __call__(self, mesh: FloatArray) -> None:
        from sparkling_plugins.numerics.line_transforms import shares

        def forward(part: slice) -> None:
            self._z.forward(mesh[part], mesh[part])
            self._y.forward(mesh[part], mesh[part])

        def backward(part: slice) -> None:
            self._z.backward(mesh[part], mesh[part])
            self._y.backward(mesh[part], mesh[part])

        lines, slabs = mesh.reshape(self._kernel.shape), split(len(mesh), at_most=SLAB // mesh[0].size + 1)
        parallel_map(forward, slabs)
        parallel_map(partial(self._x.convolve, lines, self._kernel), shares(lines.shape[2]))
        parallel_map(backward, slabs)
