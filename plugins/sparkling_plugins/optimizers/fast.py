"""The default descent."""

from collections.abc import Iterator
from functools import partial
from typing import ClassVar

import numpy as np

from sparkling_core import FloatArray, ForceField, Kernel, OptimizerMethod, Projection
from sparkling_core.toolkit import in_pieces


class Fast(OptimizerMethod):
    """Projected descent with momentum.

    With the Coulomb kernel, force / density is the linearised optimal-transport displacement, which is
    close to a Newton step. The projection then has to use the density as its metric.
    """

    name = "fast"
    reheating = 0.09
    fine_shares = (0.25, 0.4, 0.6)

    MOMENTUM: ClassVar[float] = 0.9
    STEP: ClassVar[float] = 0.5
    #: Of the mean density over the support. It bounds the step of a point where the target is empty.
    DENSITY_FLOOR: ClassVar[float] = 0.1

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
