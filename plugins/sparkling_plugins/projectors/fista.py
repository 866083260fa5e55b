"""The projection of the papers."""

import numpy as np
from pydantic import Field

from sparkling_core import Constraints, FloatArray, Projection, Projector
from sparkling_core.toolkit import parallel_map
from sparkling_plugins.projectors.admm import Admm


class Fista(Projector):
    """Chauffert's FISTA on the dual problem, for the steps of the descent.

    It needs thousands of iterations to become feasible, so the exact finish is that of `admm`. Bands, moments
    and nerve stimulation are enforced in that finish only.
    """

    name = "fista"
    iterations: int = Field(100, ge=1, le=1_000_000, description="Iterations in each step of the descent.")

    def project(self, k: FloatArray, constraints: Constraints) -> FloatArray:
        return Admm().project(k, constraints)

    def prepare(self, constraints: Constraints) -> Projection:
        from sparkling_plugins.numerics.lanes import WIDTH
        from sparkling_plugins.projectors.fista_kernel import LIPSCHITZ, ascend
        from sparkling_plugins.projectors.lane_array import LaneArray

        pins = list(constraints.pins)
        bounds = float(constraints.speed), float(constraints.acceleration), constraints.per_axis

        def project(k: FloatArray, weights: FloatArray | None) -> FloatArray:
            result = k.copy()
            result[:, pins] = constraints.pinned
            mobility = np.ones(k.shape[:2], k.dtype) if weights is None else 1 / weights
            mobility[:, pins] = 0

            def run(start: int) -> None:
                shots = slice(start, start + WIDTH)
                moved, *duals = (LaneArray(k.shape[1], k.shape[2], k.dtype) for _ in range(5))
                given = result[shots], mobility[shots, :, None], constraints.kmax[None, None]
                goal, mobile, box = (LaneArray.of(values, k.dtype).records for values in given)
                step = 1 / (LIPSCHITZ * float(mobility[shots].max()))
                dual_records = tuple(dual.records for dual in duals)
                ascend(moved.records, goal, mobile, dual_records, box, bounds, step, self.iterations)
                moved.read(result[shots])

            parallel_map(run, range(0, len(k), WIDTH))
            return result

        return project
