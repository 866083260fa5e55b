"""The time resolutions at which a shot is designed, coarsest first."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy

from sparkling_core._support.arrays import FloatArray
from sparkling_core.interfaces import CUBIC
from sparkling_core.values.constraints import Constraints, Stimulation, orthonormal
from sparkling_core.values.grid import Sampling

#: A shot keeps at least this many steps on its coarsest level.
MIN_STEPS = 32


@dataclass(frozen=True, eq=False)
class Level:
    """Every `stride`-th point of a shot, counted from the echo. The ends are rounded outwards."""

    sampling: Sampling
    halvings: int

    @classmethod
    def ladder(cls, sampling: Sampling, halvings: int) -> list[Self]:
        halvings = min(halvings, max((sampling.steps // MIN_STEPS).bit_length() - 1, 0))
        return [cls(sampling, count) for count in range(halvings, -1, -1)]

    @property
    def stride(self) -> int:
        return 1 << self.halvings

    @property
    def echo_index(self) -> int:
        return -(-self.sampling.echo_index // self.stride)

    @property
    def length(self) -> int:
        """Points in a shot."""
        return self.echo_index + 1 - (self.sampling.echo_index - self.sampling.steps) // self.stride

    @property
    def points(self) -> int:
        """Points in all shots."""
        return self.sampling.shots * self.length

    @property
    def cells(self) -> tuple[int, ...]:
        """The mesh that resolves these points: 2^dims cells for each, but no detail beyond the FOV."""
        matrix = np.array(self.sampling.matrix)
        finest = 2 if self.sampling.dims == 2 else 1
        per_pixel = min(finest, 2 * (self.points / matrix.prod()) ** (1 / self.sampling.dims))
        return tuple(scipy.fft.next_fast_len(max(round(n * per_pixel), 8), real=True) for n in matrix)

    def decimate(self, k: FloatArray) -> FloatArray:
        """Pick this level's points from full-resolution shots."""
        index = self.sampling.echo_index + (np.arange(self.length) - self.echo_index) * self.stride
        return k[:, index.clip(0, self.sampling.steps)]

    def refine(self, k: FloatArray, mask: tuple[float, ...]) -> FloatArray:
        """Subdivide shots of the next coarser level into this one."""
        columns = k.transpose(1, 0, 2).reshape(k.shape[1], -1)
        fine = self._subdivision(mask).astype(k.dtype) @ columns
        return np.ascontiguousarray(fine.reshape(self.length, len(k), -1).transpose(1, 0, 2))

    def constrain(self, full: Constraints, slew_growth: float) -> Constraints:
        """Restate full-resolution constraints. Physically, a halving lets ‖Δ²k‖ grow by 4."""
        if not self.halvings:
            return full
        offsets = (np.array(full.pins) - self.sampling.echo_index) / self.stride
        pins = self.echo_index + np.round(offsets).astype(int)
        distinct = np.sort(np.unique(pins, return_index=True)[1])
        return replace(
            full,
            speed=full.speed * self.stride,
            acceleration=full.acceleration * slew_growth**self.halvings,
            pins=tuple(pins[distinct].tolist()),
            pinned=full.pinned[:, distinct],
            null=None if full.null is None else self._coarse_rows(full.null),
        ).with_stimulations(map(self._coarse_stimulation, full.stimulations))

    def _coarse_rows(self, rows: FloatArray) -> FloatArray | None:
        """Return the rows that act on this level as `rows` do after subdivision."""
        for halvings in range(self.halvings):
            rows = rows @ replace(self, halvings=halvings)._subdivision(CUBIC) / np.sqrt(2)
        # What is too fast for this level comes out weak, and is left to the finer ones.
        coarse = orthonormal(rows, floor=1e-4)
        # So are rows that take most of its freedom. With slow swings alone, shots would come back to the centre
        # long after the echo, which costs much off resonance.
        return None if coarse is None or len(coarse) > self.length / 2 else coarse

    def _coarse_stimulation(self, full: Stimulation) -> Stimulation:
        allowance = self.decimate(np.pad(full.allowance, 1, "edge")[None])[0, 1:-1]
        tail = np.minimum.reduceat(full.tail, np.arange(0, len(full.tail), self.stride))
        return Stimulation(full.model.coarsened(self.stride), allowance, tail)

    def _subdivision(self, mask: tuple[float, ...]) -> "scipy.sparse.csr_array":
        coarse = replace(self, halvings=self.halvings + 1)
        n = coarse.length
        # One ghost point at each end continues the shot in a straight line.
        ghosts = scipy.sparse.lil_array(scipy.sparse.eye_array(n + 2, n, k=-1))
        ghosts[0, :2], ghosts[n + 1, -2:] = np.array([2, -1]), np.array([-1, 2])
        centres = self.echo_index + 2 * (np.arange(-1, n + 1) - coarse.echo_index)
        rows = centres[:, None] + np.arange(len(mask)) - len(mask) // 2
        column, tap = np.nonzero((rows >= 0) & (rows < self.length))
        spread = scipy.sparse.csr_array((np.array(mask)[tap], (rows[column, tap], column)), (self.length, n + 2))
        return scipy.sparse.csr_array(spread @ ghosts.tocsr())
