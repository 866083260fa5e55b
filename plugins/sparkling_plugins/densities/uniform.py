"""The density of a fully sampled scan."""

import numpy as np

from sparkling_core import Density, FloatArray, Grid


class Uniform(Density):
    """The same density everywhere."""

    name = "uniform"

    def evaluate(self, grid: Grid) -> FloatArray:
        return np.ones(grid.shape, np.float32)
