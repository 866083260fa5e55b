"""The ADMM projector on a GPU."""

from sparkling_core import Constraints, FloatArray, Job, Projection
from sparkling_plugins.gpu.device import OnGpu, like, upload
from sparkling_plugins.projectors.admm import AIM, Admm, penalties_for


class CupyAdmm(OnGpu, Admm):
    """The sweeps of `admm` on a CUDA device. The exact finish in float64 runs on the CPU."""

    name = "cupy"

    def check(self, job: Job) -> None:
        self.require_device(instead=Admm.name)

    def prepare(self, constraints: Constraints) -> Projection:
        from sparkling_plugins.gpu.sweeps import Sweeps

        aim, state = constraints.scaled(AIM), None

        def project(k: FloatArray, weights: FloatArray | None) -> FloatArray:
            nonlocal state
            goal = upload(k)
            state = state or Sweeps(goal, aim, penalties_for(aim))
            return like(k, state.towards(goal, None if weights is None else upload(weights), self.sweeps))

        return project
