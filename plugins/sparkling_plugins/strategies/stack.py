"""The regular stack of SPARKLING."""

from typing import Literal

import numpy as np
from pydantic import Field

from sparkling_core import FloatArray, InputError, Job, Sampling, Strategy
from sparkling_core.toolkit import IntArray, parallel_map
from sparkling_plugins.strategies.planes import GOLDEN_ANGLE, playable_when_turned, stacked, turned


class Stack(Strategy):
    """One 2D design on every kz plane (Lazarus et al. 2020). The density is the 2D one."""

    name = "stack"
    dims = 3
    rotation: Literal["none", "golden"] = Field("none", description="Turn each plane by the golden angle.")
    plane_step: int = Field(1, ge=1, description="Acquire every n-th plane, counted from kz = 0.")
    centre_planes: int = Field(0, ge=0, description="Planes around kz = 0 that are all acquired.")

    def check(self, job: Job) -> None:
        shots, planes = job.protocol.readout.shots, len(self._planes(job))
        if shots % planes:
            nearest = sorted({max(shots // planes, 1) * planes, (shots // planes + 1) * planes})
            raise InputError(
                f"readout.shots = {shots} counts the shots of all {planes} planes, which get equally many.",
                key="readout.shots",
                remedy=f'Use {" or ".join(map(str, nearest))}, or the strategy "vd-stack".',
            )
        if self.rotation == "golden" and job.density.support != "disc":
            raise InputError(
                'strategy.rotation = "golden" would turn the corners out of k-space.',
                key="strategy.rotation",
                remedy='Use density.support = "disc".',
            )

    def largest_descent(self, job: Job) -> Sampling:
        return job.sampling(shots=job.protocol.readout.shots // len(self._planes(job)), dims=2)

    def density_sampling(self, job: Job) -> Sampling:
        return self.largest_descent(job)

    def echo_reach(self, job: Job) -> FloatArray:
        sampling = self.largest_descent(job)
        in_plane = abs(job.echo_points(sampling)).max(0)
        if self.rotation == "golden" and in_plane.any():
            in_plane = sampling.kmax
        return np.append(in_plane, abs(self._planes(job)).max() / job.protocol.geometry.fov_m[2])

    def design(self, job: Job) -> FloatArray:
        sampling, planes = self.largest_descent(job), self._planes(job)
        [k] = job.descend([job.task("the plane", sampling)])
        designs = [k] * len(planes)
        if self.rotation == "golden":
            k = playable_when_turned(job, sampling, k, (np.arange(len(planes)) * GOLDEN_ANGLE).tolist())
            # Unequal axes, a corner of the box or a limit on one axis can make a turned shot unplayable.
            designs = parallel_map(
                lambda turn: job.project(
                    sampling, turned(k, turn * GOLDEN_ANGLE, sampling.kmax).clip(-sampling.kmax, sampling.kmax)
                ),
                range(len(planes)),
            )
        return stacked(designs, (planes / job.protocol.geometry.fov_m[2]).tolist())

    def _planes(self, job: Job) -> IntArray:
        """Return kz of each acquired plane, in pixels."""
        count = job.protocol.geometry.matrix[2]
        planes = np.arange(count) - count // 2
        central = (planes >= -(self.centre_planes // 2)) & (planes < (self.centre_planes + 1) // 2)
        return np.asarray(planes[central | (planes % self.plane_step == 0)])
