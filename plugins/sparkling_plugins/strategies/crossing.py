"""How shots cross a Cartesian centre: all along x, over the same steps around the echo and at one speed."""

import math
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sparkling_core import Constraints, FloatArray, InputError, Job, LimitError, Sampling, SparklingWarning
from sparkling_core.toolkit import IntArray

#: The lines end within this share of kmax, which leaves room to turn.
LONGEST = 0.6
#: A shot at its slew limit can stop within this many half lengths of its line. Faster ones run on as a dense bundle.
BRAKING = 2.0
#: The lines may take this share of the limit on speed, and of a shot's steps.
SPEED_SHARE, TIME_SHARE = 0.9, 0.5
#: The simplest shot that crosses has to keep within this share of the limits on slew and PNS. Others need the rest.
EASE = 0.7
#: Each trial is slower than the last by this factor.
SLOWING = 1.4


@dataclass(frozen=True, eq=False)
class Crossing:
    """The part of the shots that is pinned."""

    #: Steps on each side of the echo, and Δkx in each, in 1/m.
    steps: int
    speed: float
    #: `(2,)`: the spacing of the Cartesian lines along y and z, in 1/m.
    pixel: FloatArray
    #: `(points, 3)`: a whole shot through k = 0 that crosses so, and is well within all limits.
    easy: FloatArray | None = None

    @classmethod
    def of(cls, job: Job, radius: float) -> Self:
        """Return the fastest that holds a ball of that radius in 1/m, and lets a shot turn; or raise `InputError`."""
        sampling = job.sampling()
        half_length = min(radius, LONGEST * float(sampling.kmax[0]))
        on_centre = job.constraints(replace(sampling, shots=1), np.zeros((1, sampling.steps + 1, 3)))
        for steps in _trials(job, sampling, on_centre, half_length):
            crossing = cls(steps, half_length / steps, 1 / job.protocol.geometry.fov_m[1:])
            if (easy := crossing._easy_shot(job, sampling, on_centre)) is not None:
                return replace(crossing, easy=easy)
        given = job.protocol.limits.model_dump(exclude_defaults=True, exclude={"per_axis"})
        raise InputError(
            f"strategy.cartesian_centre needs a straight line of ±{half_length:.3g} 1/m around the echo, which no "
            f"shot can play within {', '.join(f'limits.{key}' for key in given) or 'the limits'}.",
            key="strategy.cartesian_centre",
            remedy="Relax those, raise readout.duration_ms, or move readout.echo_fraction towards 0.5.",
        )

    @property
    def offsets(self) -> IntArray:
        """The pinned points, counted from the echo: that first, and then those that the coarser levels keep."""
        offsets = np.arange(-self.steps, self.steps + 1)
        return offsets[np.lexsort([-(offsets & -offsets), offsets != 0])]

    def constrain(self, constraints: Constraints) -> Constraints:
        """Return constraints that also hold each shot on the Cartesian line that is nearest to its echo point."""
        # All other pins are at the echo point too.
        offsets, echoes = self.offsets[1:], np.zeros_like(constraints.pinned, float)
        echoes[..., 1:] += np.round(constraints.pinned[..., 1:] / self.pixel) * self.pixel
        return replace(
            constraints,
            pins=(*constraints.pins, *(constraints.pins[0] + offsets).tolist()),
            pinned=np.concatenate([echoes, echoes[:, :1] + np.outer(offsets, [self.speed, 0, 0])], 1),
            easy=self.easy,
        )

    def through(self, shots: FloatArray, echoes: FloatArray, sampling: Sampling) -> FloatArray:
        """Bend initial shots so that each runs along the line through one of `echoes` `(shots, 3)`."""
        from_echo = np.arange(sampling.steps + 1) - sampling.echo_index
        bending = max(2 * self.speed / sampling.acceleration, 2 * self.steps)
        weights = np.cos(np.pi / 2 * ((abs(from_echo) - self.steps) / bending).clip(0, 1))[:, None] ** 2
        line = echoes[:, None] + np.outer(from_echo, [self.speed, 0, 0])
        return np.asarray((weights * line + (1 - weights) * shots).clip(-sampling.kmax, sampling.kmax))

    def _easy_shot(self, job: Job, sampling: Sampling, on_centre: Constraints) -> FloatArray | None:
        constraints = self.constrain(on_centre)
        # Lines off the axis have less room along y and z, so this shot has to keep to x, as its goal does.
        eased = replace(
            constraints.scaled(EASE), speed=(1 + SPEED_SHARE) / 2 * sampling.speed, on_shrinking=None,
            kmax=(1 + SPEED_SHARE) / 2 * sampling.kmax,
        )  # fmt: skip
        from_echo = (np.arange(sampling.steps + 1) - sampling.echo_index).clip(-self.steps, self.steps)
        with warnings.catch_warnings(action="ignore", category=SparklingWarning), suppress(LimitError):
            shot = job.descent.projector.project(np.outer(from_echo, [self.speed, 0, 0])[None], eased)
            if eased.scaled(1.02).met_by(shot).all():
                return np.asarray(shot[0])
        return None


def _trials(job: Job, sampling: Sampling, on_centre: Constraints, half_length: float) -> Iterator[int]:
    """Yield the steps on each side of the echo, fewest first. Refuse a protocol that has no room for any."""
    braking = min(BRAKING * half_length, (float(sampling.kmax[0]) - half_length) / 2)
    at_most = SPEED_SHARE * sampling.speed
    fastest = min(at_most, math.sqrt(2 * sampling.acceleration * braking))
    echo, others = sampling.echo_index, np.array(on_centre.pins[1:], int)
    room = {
        "readout.echo_fraction nearer to 0.5": min(echo, sampling.steps - echo),
        "a longer readout.duration_ms": int(TIME_SHARE * sampling.steps / 2),
    }
    if len(others):  # It takes at least as long again to come back.
        room["limits.centre_passes, start and end further from the echo"] = int(abs(others - echo).min()) // 2
    remedy = min(room, key=room.__getitem__)
    if (fewest := math.ceil(half_length / at_most)) > room[remedy]:
        raster_ms = job.protocol.hardware.raster_s * 1e3
        raise InputError(
            f"strategy.cartesian_centre needs {fewest * raster_ms:.3g} ms of straight line on each side of the echo, "
            f"and there is room for {room[remedy] * raster_ms:.3g} ms.",
            key="strategy.cartesian_centre",
            remedy=f"Use {remedy}, or leave it out.",
        )
    steps = half_length / fastest
    while (whole := _even(steps)) < room[remedy]:
        yield whole
        steps = SLOWING * whole
    yield room[remedy]


def _even(steps: float) -> int:
    """Round up, so that the ends of a line are points of the finer levels, where a rounded pin would be a kink."""
    unit = 4 if steps > 6 else 2
    return unit * math.ceil(steps / unit)
