"""A refiner, written with public names only. Its projection keeps a Cartesian centre and the forbidden bands."""

import numpy as np
from pydantic import Field

from sparkling_core import Design, FloatArray, Job, Refiner, hookimpl

SPARKLING_API = 4


class Outwards(Refiner):
    """Moves samples towards the edge of k-space, which trades SNR for sharpness."""

    name = "outwards"
    power: float = Field(0.8, gt=0, le=1, description="Each radius, as a fraction of kmax, is raised to this power.")

    def refine(self, job: Job, design: Design) -> FloatArray:
        radius = np.linalg.norm(design.k / job.protocol.geometry.kmax, axis=-1, keepdims=True)
        return design.project(design.k * radius.clip(0.01, 1) ** (self.power - 1))


@hookimpl
def register_refiners() -> list[type[Refiner]]:
    return [Outwards]
