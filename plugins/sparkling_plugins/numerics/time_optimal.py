"""Running along a curve as fast as the limits allow."""

import math

import numpy as np

from sparkling_core import FloatArray
from sparkling_core.toolkit import ComplexArray


def arrivals(radius: FloatArray, angle: FloatArray, speed: float, acceleration: float) -> FloatArray:
    """Return the step at which a shot gets to each node: from rest, as fast as the limits allow."""
    chords = np.diff(radius * np.exp(1j * angle))
    lengths = abs(chords)
    curvatures = np.append(abs(np.angle(chords[1:] / chords[:-1])) * 2 / (lengths[1:] + lengths[:-1]), 0)
    curvatures[-1] = curvatures[-2]
    speeds = fastest_speeds(lengths, curvatures, speed, acceleration)
    return np.concatenate([[0], np.cumsum(2 * lengths / (speeds[1:] + speeds[:-1]))])


def fastest_speeds(
    lengths: FloatArray,
    curvatures: FloatArray,
    speed: float,
    acceleration: float,
    at_rest: tuple[bool, bool] = (True, False),
) -> FloatArray:
    """Return the highest speed at each node, given the length and the curvature of the stretches between them."""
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
    first, last = np.where(at_rest, 0.0, ceilings[[0, -1]]).tolist()
    return np.asarray(np.sqrt(np.minimum(run(first, slice(None)), run(last, slice(None, None, -1))[::-1])))


def at_steps(steps: FloatArray, times: FloatArray, nodes: ComplexArray) -> ComplexArray:
    """Return the places at some steps, given the `times` at which the shot gets to the nodes."""
    from scipy.interpolate import CubicSpline

    return np.asarray(CubicSpline(times, nodes)(np.minimum(steps, times[-1])))
