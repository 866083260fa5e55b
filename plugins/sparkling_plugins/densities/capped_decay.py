"""The density generator of the 2019 paper."""

import math

import numpy as np
from pydantic import Field

from sparkling_core import Density, FloatArray, Grid


class CappedDecay(Density):
    """A power law, capped near Nyquist, around the core that crossing shots make (Lazarus 2019, eq. 6–10)."""

    name = "capped-decay"
    decay: float = Field(2.0, ge=0, le=20, description="Exponent d of 1/|k|^d.")
    threshold: float = Field(0.5, gt=0, le=1, description="τ: the closest useful sample spacing, in pixels.")

    def evaluate(self, grid: Grid) -> FloatArray:
        sampling, dims = grid.sampling, len(grid.shape)
        radius = np.maximum(grid.radius, 0.5 / max(grid.shape)).astype(np.float64)
        samples, spokes = sampling.shots * sampling.samples, sampling.shots * sampling.arms
        # Lengths are fractions of kmax; for unequal axes, geometric means.
        pixel = 2 / math.prod(sampling.matrix) ** (1 / dims)
        step = sampling.speed * sampling.steps / sampling.samples / float(sampling.kmax.prod()) ** (1 / dims)

        # Eq. 6: straight spokes at full speed are closer than τ pixels for this many samples.
        angle = 2 * math.pi / spokes if dims == 2 else math.sqrt(4 * math.pi / spokes)
        crowded = math.ceil(self.threshold * pixel / (step * 2 * math.sin(min(angle, math.pi) / 2)))
        core = radius <= min(crowded * step, 0.5)
        # Eq. 7–8, with both arms of a shot counted. Eq. 8's 1/|k| is 1/|k|² in a volume.
        core_mass = min((spokes * crowded + sampling.shots) / samples, 0.5) if core.any() else 0.0

        outside = ~core & ((radius <= 1) | (self.support == "square"))
        cap = math.prod(2 / n for n in grid.shape) / (samples * (self.threshold * pixel) ** dims)
        masses = np.zeros(grid.shape)
        masses[outside] = _capped(radius[outside] ** -self.decay, 1 - core_mass, cap)
        spread = radius[core] ** (1 - dims)
        masses[core] = core_mass * spread / spread.sum()
        return masses


def _capped(shape: FloatArray, mass: float, cap: float) -> FloatArray:
    """Scale `shape` to `mass`, cut it at `cap`, give the excess to the rest, and repeat (eq. 9–10)."""
    if cap * shape.size <= mass:
        # There are more samples than the cap has room for.
        return np.full(shape.size, mass / shape.size)
    full = np.zeros(shape.size, bool)
    while True:
        scaled = shape * ((mass - cap * np.count_nonzero(full)) / shape.sum(where=~full))
        if not ((scaled > cap) & ~full).any():
            return np.asarray(np.minimum(scaled, cap))
        full |= scaled > cap
