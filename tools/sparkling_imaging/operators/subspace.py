"""An image that changes while it is sampled."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparkling_core.toolkit import ComplexArray
from sparkling_imaging.operators.linear import LinearOperator


class Subspace(LinearOperator):
    """From a few images `(components, *matrix)` to samples that see each in their own measure.

    The object at time t is Σ φ_l(t) · x_l, so the samples are Σ φ_l · A x_l (Liang, IEEE ISBI 2007:988).

    Args:
        operator: A, from one image to its samples.
        basis: The temporal basis φ at each sample, `(components, samples)`. It may be complex.
    """

    def __init__(self, operator: LinearOperator, basis: NDArray[Any]) -> None:
        self._operator, self._basis = operator, basis

    def forward(self, image: NDArray[Any]) -> ComplexArray:
        pairs = zip(image, self._basis, strict=True)
        return np.asarray(sum(self._operator.forward(component) * course for component, course in pairs), np.complex64)

    def adjoint(self, data: NDArray[Any]) -> ComplexArray:
        return np.array([self._operator.adjoint(data * course.conj()) for course in self._basis])
