"""Constraints on a shot's two ends, for which the sequence around it is sized."""

from dataclasses import dataclass, replace

import numpy as np

from sparkling_core._support.arrays import BoolArray, FloatArray
from sparkling_core.interfaces import Projector
from sparkling_core.values.constraints import Constraints, magnitude
from sparkling_core.values.grid import Grid, Sampling
from sparkling_core.values.target import Target


def end_steps(steps: int) -> FloatArray:
    """Return weights `(2, points)` on a shot's points that give its first step, and its last."""
    rows = np.zeros((2, steps + 1))
    rows[0, :2] = rows[1, -2:] = -1, 1
    return rows


def with_ramp(target: Target, sampling: Sampling, constraints: Constraints) -> Target:
    """Add to a target the samples that shots spend near k = 0 if they are at rest there.

    Those cannot move. Were they not expected, they would push all others away, and leave a hole around the centre.
    """
    if sampling.arms == 2 or constraints.null is None or constraints.pinned[:, 0].any():
        return target
    if magnitude(constraints.null @ end_steps(sampling.steps)[int(sampling.echo_index > 0)]) ** 2 < 1.999:
        return target
    # Against full speed, a ramp loses half of its time. That goes into a Gaussian of half a pixel.
    share = min(sampling.speed / sampling.acceleration / sampling.steps, 0.5) / 2
    axes = Grid(target.shape, sampling).axes
    squares = sum((axis * pixels) ** 2 for axis, pixels in zip(axes, sampling.matrix, strict=True))
    bump = np.exp((np.min(squares) - squares) / 2)
    return Target.of((1 - share) * target.masses + share / bump.sum() * bump, target.kmax)


@dataclass(frozen=True, eq=False)
class EndsWithin:
    """Both ends lie within an ellipsoid. It goes with a `Stimulation`, and holds for the shots that have that."""

    #: `(dims,)` in 1/m; infinite along an axis that is free.
    semi_axes: FloatArray

    def met_by(self, k: FloatArray, constraints: Constraints) -> BoolArray:
        """Return which shots end within it, or need not."""
        ends = [end for end in (0, k.shape[1] - 1) if end not in constraints.pins and constraints.stimulations]
        return np.asarray((magnitude(k[:, ends] / self.semi_axes) <= 1).all(1))

    def enforce(self, k: FloatArray, constraints: Constraints, projector: Projector) -> FloatArray:
        """Project the few shots again that end outside, with their ends pinned just within."""
        if not (outside := ~self.met_by(k, constraints)).any():
            return k
        ends = [end for end in (0, k.shape[1] - 1) if end not in constraints.pins]
        sizes = magnitude(k[outside][:, ends] / self.semi_axes)
        factors = np.where(np.isfinite(self.semi_axes), np.minimum(0.99 / sizes[..., None].clip(0.5), 1), 1)
        pinned = np.concatenate([constraints.pinned[outside], k[outside][:, ends] * factors], 1)
        k = k.copy()
        k[outside] = projector.project(k[outside], replace(constraints, pins=(*constraints.pins, *ends), pinned=pinned))
        return k
