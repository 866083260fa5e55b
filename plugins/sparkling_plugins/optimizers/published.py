"""The descent of the 2021 paper."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from sparkling_core import FloatArray, ForceField, Kernel, OptimizerMethod, Projection


class Published(OptimizerMethod):
    """Fixed steps, then Barzilai–Borwein (Chaithya et al. 2021, Algorithm 1)."""

    name = "published"
    kernel = "euclidean"
    steps = 100
    halvings = 6
    subdivision = (1 / 2, 1.0, 1 / 2)  # Linear, which doubles the slew.
    slew_growth = 2.0

    FIXED_STEPS: ClassVar[int] = 20
    #: As a fraction of kmax. The paper gives no figure; steps of this size are stable.
    STEP: ClassVar[float] = 0.25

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
