"""Linear operators, how they compose, and the factors that they multiply by."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparkling_core import FloatArray
from sparkling_core.toolkit import ComplexArray, in_pieces

#: AᴴWA, as a function of an image.
Normal = Callable[[ComplexArray], ComplexArray]


class LinearOperator(ABC):
    """A linear map A from images to images or samples. `A @ B` is the operator that applies B first, and then A.

    One of your own, such as a movement, needs only `forward` and `adjoint`. Neither may change its argument.
    """

    @abstractmethod
    def forward(self, image: NDArray[Any]) -> ComplexArray:
        """Return A x.

        Args:
            image: x.
        """

    @abstractmethod
    def adjoint(self, data: NDArray[Any]) -> ComplexArray:
        """Return Aᴴ y, for which ⟨A x, y⟩ = ⟨x, Aᴴ y⟩. That is not the inverse.

        Args:
            data: y, with the shape that `forward` gives.
        """

    def normal(self, weights: FloatArray | float = 1) -> Normal:
        """Return the function x ↦ AᴴWA x, which an iterative reconstruction applies at each step.

        Args:
            weights: W, one for each sample, such as `density_weights`.
        """
        return lambda image: self.adjoint(self.forward(image) * weights)

    def __matmul__(self, first: "LinearOperator") -> "LinearOperator":
        return first._then(self) if isinstance(first, LinearOperator) else NotImplemented

    def _then(self, last: "LinearOperator") -> "LinearOperator":
        return _Product(last, self)


@dataclass(frozen=True, eq=False)
class _Product(LinearOperator):
    last: LinearOperator
    first: LinearOperator

    def forward(self, image: NDArray[Any]) -> ComplexArray:
        return self.last.forward(self.first.forward(image))

    def adjoint(self, data: NDArray[Any]) -> ComplexArray:
        return self.first.adjoint(self.last.adjoint(data))

    def normal(self, weights: FloatArray | float = 1) -> Normal:
        inner = self.last.normal(weights)
        return lambda image: self.first.adjoint(inner(self.first.forward(image)))


@dataclass(frozen=True, eq=False)
class Diagonal(LinearOperator):
    """Multiplies each sample or voxel by a factor of its own."""

    factors: NDArray[Any]

    def forward(self, image: NDArray[Any]) -> ComplexArray:
        return np.asarray(image * self.factors, np.complex64)

    def adjoint(self, data: NDArray[Any]) -> ComplexArray:
        return np.asarray(data * self.factors.conj(), np.complex64)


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


def filled(fill: Callable[..., object], *arrays: FloatArray) -> ComplexArray:
    """Return an array with the shape of the first, which `fill(result, *arrays)` writes a few rows at a time."""
    in_pieces(fill, result := np.empty(arrays[0].shape, np.complex64), *arrays)
    return result


def phasors(cycles: FloatArray, factor: float = 1) -> ComplexArray:
    """Return exp(2πi · factor · cycles) in single precision, several times faster than `np.exp`."""

    def fill(result: ComplexArray, turns: FloatArray) -> None:
        turns = np.multiply(turns, factor, dtype=float)
        angles = (math.tau * (turns - np.rint(turns))).astype(np.float32)
        result.real, result.imag = np.cos(angles), np.sin(angles)

    return filled(fill, cycles)
