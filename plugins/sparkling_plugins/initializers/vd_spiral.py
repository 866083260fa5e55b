"""The spiral that the papers compare with."""

import math

import numpy as np
from pydantic import Field

from sparkling_core import FloatArray, Initializer, Sampling
from sparkling_plugins.initializers.spokes import even_angles, require_dims

#: The share of the limits that is planned with. The rest absorbs the error of the steps along the curve.
_SHARE = 0.99
_NODES = 3000


class VdSpiral(Initializer):
    """Variable-density spirals at full speed, with as many turns as fit. In-out or centre-out."""

    name = "vd-spiral"
    cutoff: float = Field(0.25, gt=0, le=1, description="Turns are evenly spaced up to this fraction of kmax.")
    decay: float = Field(2.0, ge=0, le=6, description="Beyond it, their spacing grows as this power of the radius.")

    def shots(self, sampling: Sampling) -> FloatArray:
        from scipy.optimize import brentq

        require_dims(self, sampling, 2)
        radius = np.linspace(0, 1, _NODES) ** 2  # Close together where the curve is tight.
        winding = np.concatenate([[0], np.cumsum(np.diff(radius) / np.maximum(radius[1:], self.cutoff) ** self.decay)])
        winding *= math.tau / winding[-1]
        speed, acceleration = np.array([sampling.speed, sampling.acceleration]) * _SHARE / sampling.kmax.max()

        def arrivals(turns: float) -> FloatArray:
            return _arrivals(radius, turns * winding, speed, acceleration)

        def excess(turns: float) -> float:
            return float(arrivals(turns)[-1]) - sampling.arm_steps

        # With that many turns, the path alone is longer than a shot can go.
        most = speed * sampling.arm_steps / float(radius[:-1] @ np.diff(winding))
        turns = brentq(excess, 0, most, xtol=1e-4) if excess(0) < 0 else 0.0
        steps = abs(sampling.time) * sampling.arm_steps
        arm = _at(steps, arrivals(turns), radius * np.exp(1j * turns * winding)) * np.sign(sampling.time)
        shots = np.exp(1j * even_angles(sampling))[:, None] * arm
        return np.stack([shots.real, shots.imag], -1).clip(-1, 1)


def _arrivals(radius: FloatArray, angle: FloatArray, speed: float, acceleration: float) -> FloatArray:
    """Return the step at which a shot gets to each node: from rest, as fast as the limits allow."""
    chords = np.diff(radius * np.exp(1j * angle))
    lengths = abs(chords)
    curvatures = np.append(abs(np.angle(chords[1:] / chords[:-1])) * 2 / (lengths[1:] + lengths[:-1]), 0)
    curvatures[-1] = curvatures[-2]
    ceilings = np.minimum(speed**2, acceleration / np.maximum(curvatures, 1e-12))

    def run(start: float, path: slice) -> list[float]:
        squares = [start]
        for length, curvature, ceiling in zip(
            *(a[path].tolist() for a in (lengths, curvatures, ceilings)), strict=True
        ):
            # Turning takes its share of the acceleration first.
            spare = math.sqrt(max(acceleration**2 - (squares[-1] * curvature) ** 2, 0))
            squares.append(min(squares[-1] + 2 * spare * length, ceiling))
        return squares

    # Run backwards, speeding up is braking ahead of a tighter bend.
    speeds = np.sqrt(np.minimum(run(0.0, slice(None)), run(ceilings[-1], slice(None, None, -1))[::-1]))
    return np.concatenate([[0], np.cumsum(2 * lengths / (speeds[1:] + speeds[:-1]))])


def _at(steps: FloatArray, arrivals: FloatArray, nodes: FloatArray) -> FloatArray:
    from scipy.interpolate import CubicSpline

    return np.asarray(CubicSpline(arrivals, nodes)(np.minimum(steps, arrivals[-1])))
