"""Least squares by conjugate gradients."""

import numpy as np
from pydantic import Field

from sparkling_core import ReconMethod, ReconProblem
from sparkling_core.toolkit import ComplexArray


class CgSense(ReconMethod):
    """Least squares (Pruessmann et al. 2001). Stopping early is its only regularisation."""

    name = "cg-sense"
    takes_components = True
    iterations: int = Field(10, ge=1, le=10_000, description="At most.")

    def solve(self, problem: ReconProblem) -> ComplexArray:
        from scipy.sparse.linalg import LinearOperator, cg

        gridded = problem.gridded

        def apply(vector: ComplexArray) -> ComplexArray:
            return problem.normal(vector.reshape(gridded.shape)).ravel()

        operator = LinearOperator(shape=(gridded.size, gridded.size), matvec=apply, dtype=gridded.dtype)
        return np.asarray(cg(operator, gridded.ravel(), rtol=1e-4, maxiter=self.iterations)[0]).reshape(gridded.shape)
