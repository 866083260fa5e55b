"""Least squares by conjugate gradients."""

from pydantic import Field

from sparkling_core import ReconMethod, ReconProblem
from sparkling_core.toolkit import ComplexArray
from sparkling_imaging.operators.solvers import conjugate_gradients


class CgSense(ReconMethod):
    """Least squares (Pruessmann et al. 2001). Stopping early is its only regularisation."""

    name = "cg-sense"
    takes_components = True
    iterations: int = Field(10, ge=1, le=10_000, description="At most.")

    def solve(self, problem: ReconProblem) -> ComplexArray:
        return conjugate_gradients(problem.normal, problem.gridded, iterations=self.iterations)
