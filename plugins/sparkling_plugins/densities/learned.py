"""A density that follows the energy of the user's own images."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PrivateAttr

from sparkling_core import Density, FloatArray, Grid, InputError, RelativePath
from sparkling_core.toolkit import rebin, require_memory
from sparkling_plugins.formats.arrays import is_array_file, read_array


class Learned(Density):
    """The mean spectrum of example images, which cover the FOV at the matrix's resolution or finer."""

    name = "learned"
    path: RelativePath = Field(
        description="An image or a folder of them, axes x, y, z. A 2D design takes each slice of a volume."
    )
    spectrum: Literal["magnitude", "log"] = Field(
        "magnitude", description="The mean magnitude, or its logarithm above the lowest value, which is flatter."
    )
    _means: dict[tuple[int, ...], FloatArray] = PrivateAttr(default_factory=dict)

    def evaluate(self, grid: Grid) -> FloatArray:
        if (matrix := grid.sampling.matrix) not in self._means:
            total, count = np.zeros(matrix), 0
            for image in self._images(matrix):
                total, count = total + _spectrum(image, matrix), count + 1
            if not count:
                raise InputError(f"density.path: {self.path} holds no image that is not zero everywhere.")
            self._means[matrix] = total / count
        values = self._means[matrix]
        if self.spectrum == "log":
            values = np.log(np.maximum(values, 1e-9 * values.max()))
            values = values - values.min()
        return rebin(values, grid.shape)

    def _images(self, matrix: tuple[int, ...]) -> Iterator[NDArray[Any]]:
        for path in self._files():
            image = np.squeeze(read_array(path))
            if not len(matrix) <= image.ndim <= 3 or (np.array(image.shape[: len(matrix)]) < matrix).any():
                raise InputError(
                    f"density.path: {path} has the shape {image.shape}, which is too little of k-space. "
                    f"This design needs images of {' × '.join(map(str, matrix))} or more."
                )
            if not np.isfinite(image).all():
                raise InputError(f"density.path: {path} has values that are not finite.")
            require_memory(48 * image.size, f"the spectrum of {path}")
            # Each file counts alike, whatever its scale; a volume's emptier slices count less.
            if peak := abs(image := image.astype(np.result_type(image, np.float32))).max():
                yield from np.moveaxis(image / peak, 2, 0) if image.ndim > len(matrix) else [image / peak]

    def _files(self) -> list[Path]:
        if not self.path.is_dir():
            return [self.path]
        return sorted(p for p in self.path.iterdir() if is_array_file(p) and not p.name.startswith("."))


def _spectrum(image: NDArray[Any], matrix: tuple[int, ...]) -> FloatArray:
    """Return the magnitude in cells of one k-space pixel that tile ±kmax."""
    from scipy import fft

    values = abs(fft.fftn(image, norm="forward"))
    for axis, n in enumerate(matrix):
        # With an even matrix, the cells' centres lie between the frequencies.
        centres = np.arange(n) - (n - 1) / 2
        below, above = (values.take(f(centres).astype(int), axis, mode="wrap") for f in (np.floor, np.ceil))
        values = (below + above) / 2
    return np.asarray(values)
