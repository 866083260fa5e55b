"""The adjoint of the density-compensated samples."""

from sparkling_core import ReconMethod, ReconProblem
from sparkling_core.toolkit import ComplexArray


class Gridding(ReconMethod):
    """One density-compensated adjoint transform. It is quick, and shows all aliasing."""

    name = "gridding"

    def solve(self, problem: ReconProblem) -> ComplexArray:
        return problem.gridded
