"""Which lines make a Cartesian centre, and the target that expects them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sparkling_core import FloatArray, InputError, Protocol, Target

#: The default core of spaced lines has half of the shots, up to a disc of the usual 24 lines across.
CORE_LINES = 452


@dataclass(frozen=True, eq=False)
class Lines:
    """One line along x for each shot."""

    #: `(shots, 2)`: ky and kz, and the sides of the area that each line stands for, in 1/m.
    places: FloatArray
    widths: FloatArray

    @classmethod
    def of(cls, protocol: Protocol, frame: int, spacing: tuple[int, int], core: int | None, *, in_disc: bool) -> Self:
        """Return the lines nearest to k = 0: all of the `core`, and then those of a lattice, which frames shift."""
        geometry, shots = protocol.geometry, protocol.readout.shots
        pixel = 1 / geometry.fov_m[1:]
        sides = [np.arange(-((n - 1) // 2), (n + 1) // 2) for n in geometry.matrix[1:]]
        whole = np.stack(np.meshgrid(*sides, indexing="ij"), -1).reshape(-1, 2)
        if in_disc:
            whole = whole[np.linalg.norm(whole * pixel / geometry.kmax[1:], axis=1) < 1]
        # Lines of one radius come in opposite pairs, so that a disc whose rim is not full stays centred.
        pair = abs(whole @ [len(whole), 1])
        whole = whole[np.lexsort([pair, np.linalg.norm(whole * pixel, axis=1).round(9)])]
        in_core = np.arange(len(whole)) < (min((shots + 1) // 2, CORE_LINES) if core is None else core)
        shifts = [divmod(n % np.prod(spacing), spacing[0])[::-1] for n in range(protocol.readout.frames)]
        offered = {shift: np.flatnonzero(in_core | ~((whole - shift) % spacing).any(1)) for shift in set(shifts)}
        if (most := min(map(len, offered.values()))) < shots:
            spaced = f" with strategy.centre_spacing = {list(spacing)}" * (spacing != (1, 1))
            raise InputError(
                f"strategy.cartesian_centre gives each shot a line of its own, and this matrix has {most} of "
                f"them{spaced}, where readout.shots = {shots}.",
                key="strategy.cartesian_centre",
                remedy="Use fewer shots, and sequence.averages for more signal.",
            )
        taken = offered[shifts[frame]][:shots]
        return cls(whole[taken] * pixel, np.where(in_core[taken, None], 1, spacing) * pixel)

    @property
    def radius(self) -> float:
        """Of the disc that they fill, in 1/m."""
        return float(np.linalg.norm(self.places, axis=1).max() + self.widths.min() / 2)

    def expected(self, target: Target, half_length: float, share: float) -> Target:
        """Return a target that has `share` of its mass on the lines, within ±`half_length` along x, and no more there.

        The pinned samples cannot move. A target that asked for more would draw others in between them, and one that
        asked for fewer would leave a moat.
        """
        along = _overlaps(np.zeros(1), np.array([2 * half_length]), target, 0)[0]

        def covered(widths: FloatArray, weights: FloatArray) -> FloatArray:
            y, z = (_overlaps(self.places[:, n], widths[:, n], target, n + 1) for n in range(2))
            return np.asarray((y.T * weights) @ z)

        inside = covered(np.broadcast_to(self.widths.max(0), self.widths.shape), np.ones(len(self.widths))).clip(0, 1)
        free = target.masses * (1 - np.multiply.outer(along, inside).astype(np.float32))
        pinned = np.multiply.outer(along, covered(self.widths, 1 / self.widths.prod(1))).astype(np.float32)
        if (left := float(free.sum(dtype=float))) < 1e-4:
            raise InputError("the density lies within strategy.cartesian_centre, and leaves nothing for the shots.")
        return Target.of(free * ((1 - share) / left) + pinned * (share / float(pinned.sum(dtype=float))), target.kmax)


def _overlaps(middles: FloatArray, widths: FloatArray, target: Target, axis: int) -> FloatArray:
    """Return `(intervals, cells)`: the share of each cell along an axis that each interval covers."""
    edges = np.linspace(-target.kmax[axis], target.kmax[axis], target.shape[axis] + 1)
    within = (edges - middles[:, None]).clip(-widths[:, None] / 2, widths[:, None] / 2)
    return np.asarray(np.diff(within) / target.cell[axis])
