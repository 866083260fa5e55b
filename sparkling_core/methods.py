"""The two rules for a step of the descent."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import partial
from typing import ClassVar

import numpy as np

from sparkling_core._support.arrays import FloatArray
from sparkling_core._support.threads import in_pieces
from sparkling_core.interfaces import ForceField, Kernel, Projection
from sparkling_core.levels import CUBIC, LINEAR


class Method(ABC):
    """A step rule, and the defaults that go with it."""

    kernel: ClassVar[Kernel]
    steps: ClassVar[int]
    halvings: ClassVar[int]
    subdivision: ClassVar[tuple[float, ...]]
    #: Factor on the bound of ‖Δ²k‖ for each halving.
    slew_growth: ClassVar[float]
    #: The share of the steps that the finest levels take, finest first. They cost the most and move the least.
    fine_shares: ClassVar[tuple[float, ...]] = ()
    #: The default of `optimizer.reheating` in 2D. In 3D it gained nothing.
    reheating: ClassVar[float] = 0.0

    @abstractmethod
    def iterate(self, k: FloatArray, field: ForceField, project: Projection, kernel: Kernel) -> Iterator[FloatArray]:
        """Yield the shots after each step, without end. An array is valid for two more steps."""


class Fast(Method):
    """Projected descent with momentum.

    With the Coulomb kernel, force / density is the linearised optimal-transport displacement, which is
    close to a Newton step. The projection then has to use the density as its metric.
    """

    kernel = "coulomb"
    steps = 40
    halvings = 5
    subdivision = CUBIC
    slew_growth = 4.0
    reheating = 0.09
    fine_shares = (0.25, 0.4, 0.6)

    MOMENTUM = 0.9
    STEP = 0.5
    #: Of the mean density over the support. It bounds the step of a point where the target is empty.
    DENSITY_FLOOR = 0.1

    def iterate(self, k: FloatArray, field: ForceField, project: Projection, kernel: Kernel) -> Iterator[FloatArray]:
        target = field.target
        floor = self.DENSITY_FLOOR / float(np.count_nonzero(target.masses) * target.cell.prod())
        ahead = k.copy()
        points = ahead.reshape(-1, k.shape[-1])
        while True:
            force, weights = field.force(points).reshape(k.shape), None
            if kernel == "coulomb":
                weights = field.density(points).reshape(k.shape[:2])
                np.maximum(weights, floor, out=weights)
                in_pieces(partial(self._transport, float(weights.mean())), force, ahead, weights)
            else:
                force *= self.STEP * float(target.kmax.max())
                force += ahead
            previous, k = k, project(force, weights)
            del force, weights
            yield k
            in_pieces(self._look_ahead, ahead, k, previous)

    def _transport(self, mean: float, force: FloatArray, ahead: FloatArray, density: FloatArray) -> None:
        """Turn the force into the points' goal, and the density into their weights."""
        step = self.STEP / density
        for axis in range(force.shape[-1]):
            force[..., axis] *= step
        force += ahead
        density /= mean

    def _look_ahead(self, ahead: FloatArray, k: FloatArray, previous: FloatArray) -> None:
        np.subtract(k, previous, out=ahead)
        ahead *= self.MOMENTUM
        ahead += k


class Published(Method):
    """Fixed steps, then Barzilai–Borwein (Chaithya et al. 2021, Algorithm 1)."""

    kernel = "euclidean"
    steps = 100
    halvings = 6
    subdivision = LINEAR
    slew_growth = 2.0

    FIXED_STEPS = 20
    #: As a fraction of kmax. The paper gives no figure; steps of this size are stable.
    STEP = 0.25

    def iterate(self, k: FloatArray, field: ForceField, project: Projection, kernel: Kernel) -> Iterator[FloatArray]:
        target = field.target
        if kernel == "euclidean":
            step = self.STEP * float(target.kmax.max())
        else:
            step = self.STEP * float(target.cell.prod() / target.masses.max())
        taken, previous, previous_force = 0, k, k
        while True:
            force = field.force(k.reshape(-1, k.shape[-1])).reshape(k.shape)
            if taken >= self.FIXED_STEPS:
                moved, change = (k - previous).astype(float), (previous_force - force).astype(float)
                if (curvature := float(np.vdot(moved, change))) > 0:
                    step = curvature / float(np.vdot(change, change))
            taken, previous, previous_force = taken + 1, k, force
            k = project(k + step * force, None)
            yield k


METHODS: dict[str, Method] = {"fast": Fast(), "published": Published()}
