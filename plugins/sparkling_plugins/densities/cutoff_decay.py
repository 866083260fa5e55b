"""The density of the 2021 paper."""

from pydantic import Field

from sparkling_core import FloatArray, Grid
from sparkling_plugins.coverage import ProfileDensity, profile


class CutoffDecay(ProfileDensity):
    """A flat plateau, then a power-law decay (Chaithya et al. 2021, eq. 14)."""

    name = "cutoff-decay"
    cutoff: float = Field(0.25, gt=0, le=1, description="Radius of the plateau, as a fraction of kmax.")
    decay: float = Field(2.0, ge=0, le=20, description="Exponent of the decay beyond it.")
    core_decay: float = Field(0, ge=0, le=4, description="Exponent within it, for a plateau that rises to the centre.")

    def evaluate(self, grid: Grid) -> FloatArray:
        return profile(grid.radius, self.cutoff, self.decay, self.core_decay)
