"""Strategies that design all shots in one descent."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from sparkling_core import FloatArray, InputError, Job, Strategy, Task
from sparkling_plugins.strategies.centre_lines import Lines
from sparkling_plugins.strategies.crossing import Crossing

Spacing = Annotated[int, Field(ge=1, le=8)]


class _AllAtOnce(Strategy):
    def design(self, job: Job) -> FloatArray:
        return job.descend([job.task("all shots", job.sampling())])[0]

    def echo_reach(self, job: Job) -> FloatArray:
        return np.asarray(abs(job.echo_points(job.sampling())).max(0))


class Planar(_AllAtOnce):
    """One 2D design, played on every slice (Lazarus et al. 2019)."""

    name = "2d"
    dims = 2


class Full3d(_AllAtOnce):
    """All shots of a volume at once (Chaithya et al. 2021)."""

    name = "full-3d"
    dims = 3
    cartesian_centre: bool | None = Field(
        None, description="Each shot crosses the centre on a Cartesian line of its own, along x. Default: false."
    )
    centre_spacing: tuple[Spacing, Spacing] | None = Field(
        None, description="Of those lines along y and z, around a fully sampled core. Default: [1, 1]."
    )
    centre_core_lines: int | None = Field(
        None, ge=1, description="The lines of that core. Default: half of the shots, up to 452 (24 across)."
    )

    @model_validator(mode="after")
    def _no_idle_key(self) -> Self:
        if self.centre_core_lines and self.centre_spacing in (None, (1, 1)):
            raise ValueError("has centre_core_lines, which needs a centre_spacing above 1. Set that, or remove it.")
        if self.centre_spacing and not self.cartesian_centre:
            raise ValueError("has centre_spacing, which needs cartesian_centre = true. Set that, or remove it.")
        return self

    def check(self, job: Job) -> None:
        if not self.cartesian_centre:
            return
        limits, shots = job.protocol.limits, job.protocol.readout.shots
        if (self.centre_core_lines or 0) >= shots:
            raise InputError(
                f"strategy.centre_core_lines = {self.centre_core_lines} leaves none of readout.shots = {shots} for "
                "strategy.centre_spacing.",
                key="strategy.centre_core_lines",
                remedy=f"Use {shots // 2} or so.",
            )
        for key in ("start", "end"):
            if getattr(limits, key) == "initial":
                raise InputError(
                    f'limits.{key} = "initial" does not go with strategy.cartesian_centre, which bends the initial '
                    "shots.",
                    remedy='Use "free", "centre" or "rest".',
                )
        job.once(self._crossing)

    def design(self, job: Job) -> FloatArray:
        return job.descend([self._task(job)])[0] if self.cartesian_centre else super().design(job)

    def echo_reach(self, job: Job) -> FloatArray:
        if not self.cartesian_centre:
            return super().echo_reach(job)
        return np.append(0, abs(self._lines(job, job.frame).places).max(0))

    def _lines(self, job: Job, frame: int) -> Lines:
        spacing, in_disc = self.centre_spacing or (1, 1), job.density.support == "disc"
        return Lines.of(job.protocol, frame, spacing, self.centre_core_lines, in_disc=in_disc)

    def _crossing(self, job: Job) -> Crossing:
        return Crossing.of(job, self._lines(job, 0).radius)

    def _task(self, job: Job) -> Task:
        sampling, lines, crossing = job.sampling(), self._lines(job, job.frame), job.once(self._crossing)
        initial = crossing.through(job.initial(sampling), np.pad(lines.places, ((0, 0), (1, 0))), sampling)
        pinned = 2 * crossing.steps + 1
        target = lines.expected(job.target(sampling), pinned / 2 * crossing.speed, pinned / (sampling.steps + 1))
        job.keep(crossing.constrain, cartesian_centre=True)
        return job.task("all shots", sampling, target=target, initial=initial)
