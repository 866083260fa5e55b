"""How one coil's image becomes a frame's samples. Frames with the same k share that model, which is slow to set up."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparkling_core import FloatArray
from sparkling_core.toolkit import ComplexArray, parallel_map
from sparkling_imaging.kspace.concomitant import with_rest
from sparkling_imaging.kspace.frame import Frame
from sparkling_imaging.memory import field_bytes, has_room_for_kernels, require_room
from sparkling_imaging.operators.coils import Coils
from sparkling_imaging.operators.linear import Diagonal, LinearOperator, Normal, Subspace
from sparkling_imaging.operators.nufft import Nufft, is_large
from sparkling_imaging.operators.off_resonance import OffResonance, fourier_operator
from sparkling_imaging.operators.solvers import operator_norm
from sparkling_imaging.operators.toeplitz import TOLERANCE, Toeplitz, kernel_bytes
from sparkling_imaging.operators.weights import density_weights


class SignalModel:
    """The operator A of some samples, and their weights W. Each part is made when it is first used.

    With a temporal `basis` `(components, samples)`, the unknown is `(components, *matrix)`.
    """

    def __init__(
        self,
        frame: Frame,
        matrix: tuple[int, ...],
        field_hz: FloatArray | None,
        fov_m: FloatArray | None = None,
        basis: NDArray[Any] | None = None,
    ) -> None:
        self._size = matrix, len(frame.data), len(frame.positions)
        self._frame, self._given_hz, self._basis = replace(frame, data=frame.data[:, :0].copy()), field_hz, basis
        self._components: SignalModel | None = None
        self.matrix = matrix
        #: The field map; with a FOV, also the frame's concomitant field.
        self.field_hz = field_hz
        if fov_m is not None:
            self.field_hz = with_rest(field_hz, frame.concomitant_hz_per_m2, matrix, fov_m, frame.times_s)
        self._field_bytes = field_bytes(self.field_hz, frame.times_s, len(frame.data))
        require_room(*self._size, 1 if basis is None else len(basis), self._field_bytes)

    def fits(self, frame: Frame, field_hz: FloatArray | None) -> bool:
        return frame.repeats(self._frame, self.matrix) and _equal(field_hz, self._given_hz)

    def with_basis(self, basis: NDArray[Any]) -> "SignalModel":
        """Return the model of some components. Its weights keep a basis's large end from limiting the step size."""
        if self._components is None or not _equal(self._components._basis, basis):
            self._components = SignalModel(self._frame, self.matrix, self.field_hz, basis=basis)
            self._components.weights = self.weights / (abs(basis) ** 2).sum(0)
        return self._components

    @cached_property
    def weights(self) -> FloatArray:
        return density_weights(self._frame.positions, self.matrix)

    @cached_property
    def operator(self) -> LinearOperator:
        return self._fourier if self._basis is None else Subspace(self._fourier, self._basis)

    @cached_property
    def norm(self) -> float:
        """Normalised maps cannot raise the operator's norm, so one coil without a map bounds it."""
        shape = self.matrix if self._basis is None else (len(self._basis), *self.matrix)
        return operator_norm(self._toeplitz.forward if self._convolves else self.operator.normal(self.weights), shape)

    def gridded(self, data: ComplexArray, coils: Coils, scale: float) -> ComplexArray:
        """Return AᴴW y / scale."""
        return (Diagonal(self.weights / np.float32(scale)) @ self.operator @ coils).adjoint(data)

    def coil_images(self, data: ComplexArray) -> ComplexArray:
        """Return AᴴW y for each coil, without a map."""
        return np.array(parallel_map((Diagonal(self.weights) @ self.operator).adjoint, list(data)))

    def normal(self, coils: Coils) -> Normal:
        if self._convolves:  # Gridding never calls it, and so needs no kernels.
            return lambda image: self._toeplitz.forward(image, coils)
        return (self.operator @ coils).normal(self.weights)

    @cached_property
    def _fourier(self) -> Nufft | OffResonance:
        make = partial(fourier_operator, self._frame.positions, self.matrix, self.field_hz, self._frame.times_s)
        return make(TOLERANCE) if self._convolves else make()

    @cached_property
    def _toeplitz(self) -> Toeplitz:
        return Toeplitz(self._fourier, self.weights)

    @cached_property
    def _convolves(self) -> bool:
        if self._basis is not None or not is_large(self.matrix):
            return False
        further = kernel_bytes(self.matrix, self.field_hz, self._frame.times_s) + self._field_bytes
        return has_room_for_kernels(further, *self._size)


def _equal(first: Any, second: Any) -> bool:
    return first is second or (first is not None and second is not None and np.array_equal(first, second))
