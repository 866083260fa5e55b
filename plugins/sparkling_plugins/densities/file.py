"""A density drawn or computed elsewhere."""

from functools import cached_property
from typing import Literal

import numpy as np
from pydantic import Field

from sparkling_core import Density, FloatArray, Grid, InputError, RelativePath
from sparkling_core.toolkit import rebin
from sparkling_plugins.formats.arrays import read_array


class FromFile(Density):
    """An array or image of any size, stretched over k-space with k = 0 in its middle."""

    name = "file"
    support: Literal["disc", "square"] = Field("square", description="Cut the array to the disc, or not.")
    path: RelativePath = Field(
        description="A .npy, .npz, .mat or .csv array with axes x, y, z; or an image, x right and y up."
    )
    variable: str | None = Field(None, description="The array's name, where the file holds several.")

    @cached_property
    def _values(self) -> FloatArray:
        values = np.squeeze(read_array(self.path, self.variable))
        if np.iscomplexobj(values) or not np.isfinite(values).all() or values.min() < 0 or not values.any():
            raise InputError(
                f"density.path: {self.path} should hold real, finite values of 0 or more, and not only zeros."
            )
        return np.asarray(values / values.max(), np.float32)

    def evaluate(self, grid: Grid) -> FloatArray:
        if self._values.ndim != len(grid.shape):
            raise InputError(
                f"density.path: {self.path} has the shape {self._values.shape}, and this design needs "
                f"{len(grid.shape)} axes."
            )
        return rebin(self._values, grid.shape)
