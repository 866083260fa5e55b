"""Regression by a Gaussian process (Rasmussen and Williams, Gaussian Processes for Machine Learning, 2006)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from sparkling_core import FloatArray


@dataclass(frozen=True, eq=False)
class GaussianProcess:
    """A Matérn kernel of order 5/2 with white noise, for values that are scaled to a mean of 0 and a variance of 1."""

    #: `(points, axes)` and `(points,)`: what is known.
    places: FloatArray
    values: FloatArray
    #: The signal's variance, a length for each axis, and the noise's variance.
    parameters: FloatArray

    @classmethod
    def fitted(cls, places: FloatArray, values: FloatArray, ranges: Sequence[tuple[float, float, float]]) -> Self:
        """Return that with the largest marginal likelihood (eq. 2.30). Each parameter has a start and two bounds."""

        def cost(logarithms: FloatArray) -> float:
            factor, whitened = cls(places, values, np.exp(logarithms))._factored()
            return float(whitened @ whitened / 2 + np.log(factor.diagonal()).sum())

        start, lowest, highest = np.log(ranges).T
        found = scipy.optimize.minimize(cost, start, method="L-BFGS-B", bounds=scipy.optimize.Bounds(lowest, highest))
        return cls(places, values, np.exp(found.x))

    def predict(self, places: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the mean and the standard deviation of a new value at each place (eqs. 2.25 and 2.26)."""
        factor, whitened = self._factored()
        seen = scipy.linalg.solve_triangular(factor, self._kernel(places), lower=True)
        variance = self.parameters[0] + self.parameters[-1] - (seen**2).sum(0)
        return self.values.mean() + self._scale * whitened @ seen, self._scale * np.sqrt(variance)

    @property
    def _scale(self) -> float:
        return float(self.values.std()) or 1.0

    def _kernel(self, places: FloatArray) -> FloatArray:
        variance, *lengths, _ = self.parameters
        apart = np.sqrt(5) * scipy.spatial.distance.cdist(self.places / lengths, places / lengths)
        return np.asarray(variance * (1 + apart + apart**2 / 3) * np.exp(-apart))

    def _factored(self) -> tuple[FloatArray, FloatArray]:
        """Return the Cholesky factor L of the values' covariance, and L⁻¹ of the scaled values."""
        factor = np.linalg.cholesky(self._kernel(self.places) + self.parameters[-1] * np.eye(len(self.values)))
        scaled = (self.values - self.values.mean()) / self._scale
        return factor, scipy.linalg.solve_triangular(factor, scaled, lower=True)
