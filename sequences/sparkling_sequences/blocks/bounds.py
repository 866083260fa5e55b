"""What a sequence is planned for: its slices, and bounds on its shots."""

from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Literal, Self

import numpy as np

from sparkling_core import FloatArray, Job
from sparkling_core.toolkit import magnitude
from sparkling_sequences.blocks.spoke import designed_from_rest

#: Under a PNS limit, shots that follow a density on a disc are made to end within this many times its radius.
BEYOND_DISC = 1.02
#: The directions in an octant are those of whole numbers that sum to this. All others lie within 2.5 % of their hull.
_DIRECTIONS, _BETWEEN = 8, 1.025
SliceOrder = Literal["interleaved", "ascending", "descending"]


@dataclass(frozen=True, eq=False)
class KSpaceBounds:
    """Bounds on the shots: on `|k|` at the echo along each axis, and on the gradient at their ends."""

    echo_per_m: FloatArray
    gradient_hz_per_m: float
    #: Whether they start without a gradient, and whether they end so. They then need no ramp there.
    at_rest: tuple[bool, bool] = (False, False)
    #: Whether both ends lie in the disc or ball of radius kmax, on the axes along which the echo is at k = 0.
    in_disc: bool = False

    @classmethod
    def of(cls, job: Job) -> Self:
        protocol, limits, gradient = job.protocol, job.protocol.limits, job.protocol.max_speed_per_m_per_s
        limited = bool(limits.pns_percent or limits.avoid_resonances)
        in_disc = bool(limits.pns_percent) and protocol.density.options.get("support", "disc") == "disc"
        if job.trajectory is None:
            start, end = (rule == "rest" or job.once(designed_from_rest) for rule in (limits.start, limits.end))
            return cls(job.echo_reach, gradient, (start, end), in_disc and start and end)
        k = job.trajectory.k
        steps = np.stack([k[:, 1] - k[:, 0], k[:, -1] - k[:, -2]])
        largest = np.linalg.norm(steps, np.inf if limits.per_axis else 2, axis=-1).max(1) / protocol.hardware.raster_s
        # Imported shots, and those of the first release, have a gradient at their ends whatever the protocol says.
        start, end = (
            bool((limited or rule == "rest") and size < 1e-6 * gradient)
            for rule, size in zip((limits.start, limits.end), largest, strict=True)
        )
        in_disc &= bool(magnitude(k[:, [0, -1]] / protocol.geometry.kmax * (job.echo_reach == 0)).max() <= BEYOND_DISC)
        # An imported shot may move more than a pixel from one sample to the next.
        return cls(job.echo_reach, max(gradient, float(largest.max())), (start, end), in_disc and start and end)

    def covers(self, other: Self) -> bool:
        within = (other.echo_per_m <= self.echo_per_m).all() and other.gradient_hz_per_m <= self.gradient_hz_per_m
        return bool(within and (other.at_rest, other.in_disc) == (self.at_rest, self.in_disc))

    def corners(self, kmax: FloatArray) -> FloatArray:
        """Return points `(n, dims)` whose hull, with that of their mirror images, holds the ends of all shots."""
        centred = (self.echo_per_m == 0) & self.in_disc
        if centred.sum() < 2:
            return kmax[None]
        shares = np.ones((len(directions := _octant(int(centred.sum()))), len(kmax)))
        shares[:, centred] = np.minimum(directions * BEYOND_DISC * _BETWEEN, 1)
        return np.asarray(shares * kmax)


@cache
def _octant(dims: int) -> FloatArray:
    whole = np.array([n for n in product(range(_DIRECTIONS + 1), repeat=dims) if sum(n) == _DIRECTIONS])
    return np.asarray(whole / magnitude(whole)[:, None])


@dataclass(frozen=True, eq=False)
class Slices:
    """What is excited, along z. A volume is one slab."""

    thickness_m: float
    gap_m: float
    #: From lowest to highest.
    positions_m: FloatArray
    ordering: SliceOrder = "interleaved"
    #: Whether the pulse selects them. If not, it excites all that is in the coil.
    selective: bool = True

    def __len__(self) -> int:
        return len(self.positions_m)

    @property
    def order(self) -> list[int]:
        """Their numbers as a TR plays them. Interleaved neighbours are excited about half a TR apart."""
        numbers = list(range(len(self)))
        orders = {"interleaved": numbers[::2] + numbers[1::2], "ascending": numbers, "descending": numbers[::-1]}
        return orders[self.ordering]

    @property
    def extent_m(self) -> float:
        return float(np.ptp(self.positions_m)) + self.thickness_m
