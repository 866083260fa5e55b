"""The fastest way along a given path. Times are in raster steps, and places in 1/m."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from sparkling_core import FloatArray, InputError, Job, LimitError, Protocol, Registry, Trajectory, check_trajectory
from sparkling_core._support.arguments import naming_wrong_types
from sparkling_core.protocol import MIN_STEPS
from sparkling_core.toolkit import Stimulation, magnitude
from sparkling_imaging.kspace.units import Unit
from sparkling_plugins.numerics.time_optimal import fastest_speeds
from sparkling_sequences import Adc
from sparkling_tools.curves.projection import in_per_m, readout_keys, with_pns_limit

#: Where a path turns by more than this from one point to the next, it has a corner, and a shot stops there.
CORNER_DEG = 50
#: The speed is found at nodes between which the path turns by about this angle at most.
_TURN_RAD = 0.02
#: Each round lowers a limit that the last has broken. Without a limit on PNS, two or three do.
_ROUNDS = 40
_MOST_ADDED_STEPS, _MOST_BULGE_PIXELS = 200, 0.1


@naming_wrong_types
def traverse(
    path: ArrayLike,
    protocol: Protocol,
    *,
    unit: Unit = "normalised",
    from_rest: bool = True,
    to_rest: bool = False,
    registry: Registry | None = None,
) -> Trajectory:
    """Return shots that run along given paths as fast as the limits allow.

    The speed at each place is the highest that can be reached from behind, and shed in time for what lies ahead
    (Lustig et al., IEEE Trans Med Imaging 27:866, 2008). The limits hold in vector norm, and include the speed of a
    pixel for each dwell time. Under `limits.pns_percent`, the shots start and end at rest, and the slew rate is
    lowered throughout until that limit holds: they are then not the fastest possible.

    Args:
        path: `(shots, points, dims)` or `(points, dims)`, at any spacing. A cubic spline joins the points, except at
            a turn of more than 50°, which is kept as a corner. Noise on the points is followed too, and costs time.
            All shots take as long as the slowest.
        protocol: The geometry, the dwell time and the limits. The number of shots, the duration and the place of the
            echo follow from the paths.
        unit: Of `path`, as in `adc_k`.
        from_rest: Start with no gradient. If not, the sequence ramps it up before the path begins.
        to_rest: End with none.
        registry: The plugins. Default: the installed ones.

    Raises:
        InputError: If a path leaves the protocol's k-space, or `[limits]` asks for what only `project` can do.
    """
    protocol, registry = protocol.oversampled(), registry or Registry()
    for key in ("avoid_resonances", "flow_compensation", "centre_passes"):
        if getattr(protocol.limits, key):
            raise InputError(f"limits.{key} cannot be met along a given path. Traverse without it, then `project`.")
    protocol = with_pns_limit(protocol).replace({"limits.start": "free", "limits.end": "free"})
    at_rest = (True, True) if protocol.limits.pns_percent else (from_rest, to_rest)
    paths = [_smooth_parts(points) for points in in_per_m("path", path, protocol, unit, 1 + 1e-6)]
    sampling = Job(protocol, registry).sampling()
    speed, acceleration = sampling.speed, sampling.acceleration
    for _ in range(_ROUNDS):
        k = _on_raster([_Run.along(parts, speed, acceleration, at_rest) for parts in paths], protocol)
        k = _within(k, protocol)
        shots = Trajectory(k, protocol.replace(readout_keys(k, protocol)))
        too_fast = magnitude(np.diff(k, axis=1)).max() / sampling.speed
        too_sharp = max(magnitude(np.diff(k, 2, axis=1)).max() / sampling.acceleration, _stimulation(shots, registry))
        if max(too_fast, too_sharp) <= 1:
            check_trajectory(shots).require("The traversal")
            return shots
        speed /= 1.001 * too_fast if too_fast > 1 else 1
        acceleration /= min(1.002 * too_sharp, 1.5) if too_sharp > 1 else 1
    raise LimitError("No way along these paths was found within the limits. Smooth them, or use `project`.")


@dataclass(frozen=True)
class _Part:
    """A stretch of a path without a corner, by a parameter that is about its length."""

    #: Takes the parameter, and optionally the order of a derivative.
    spline: Callable[..., FloatArray]
    knots: FloatArray

    def nodes(self, spacing: float) -> FloatArray:
        """Return the parameter at the knots, and between them as densely as `spacing` and the bends ask."""
        lengths, bends = np.diff(self.knots), self.curvatures(self.knots)
        counts = np.maximum(lengths / spacing, lengths * np.maximum(bends[1:], bends[:-1]) / _TURN_RAD)
        edges = np.concatenate([[0], np.ceil(counts.clip(2, max(1000, lengths.max() / spacing))).cumsum()])
        return np.interp(np.arange(edges[-1] + 1), edges, self.knots)

    def curvatures(self, places: FloatArray) -> FloatArray:
        first, second = self.spline(places, 1), self.spline(places, 2)
        squares = (first**2).sum(1, keepdims=True)
        return np.asarray(magnitude(second - first * (first * second).sum(1, keepdims=True) / squares) / squares[:, 0])


def _smooth_parts(points: FloatArray) -> list[_Part]:
    from scipy.interpolate import CubicSpline

    # Points that all but coincide would only add the noise of their rounding.
    travelled = np.concatenate([[0], magnitude(np.diff(points, axis=0)).cumsum()])
    if not travelled[-1]:
        raise InputError("a path stays at one point, so there is nothing to run along.")
    points = points[np.unique(np.round(travelled / (1e-4 * magnitude(np.ptp(points, axis=0)))), return_index=True)[1]]
    lengths = magnitude(chords := np.diff(points, axis=0))
    cosines = (chords[1:] * chords[:-1]).sum(1) / (lengths[1:] * lengths[:-1])
    corners = np.flatnonzero(cosines < math.cos(math.radians(CORNER_DEG))) + 1
    knots = np.concatenate([[0], lengths.cumsum()])
    stretches = (slice(first, last + 1) for first, last in pairwise([0, *corners, len(lengths)]))
    return [_Part(CubicSpline(knots[part], points[part]), knots[part]) for part in stretches]


@dataclass(frozen=True)
class _Run:
    """One shot's way. Between two nodes, the parameter's rate changes evenly."""

    parts: list[_Part]
    #: For each part, at its nodes: the time from the start of the shot, the parameter, and its rate.
    schedules: list[tuple[FloatArray, FloatArray, FloatArray]]

    @classmethod
    def along(cls, parts: list[_Part], speed: float, acceleration: float, at_rest: tuple[bool, bool]) -> Self:
        schedules, start = list[tuple[FloatArray, FloatArray, FloatArray]](), 0.0
        for part in parts:
            nodes = part.nodes(min(speed, speed**2 / acceleration / 16))
            bends, stretching = part.curvatures(nodes), magnitude(part.spline(nodes, 1))
            lengths = np.diff(nodes) * (stretching[1:] + stretching[:-1]) / 2
            stops = (at_rest[0] or part is not parts[0], at_rest[1] or part is not parts[-1])
            rates = fastest_speeds(lengths, np.maximum(bends[1:], bends[:-1]), speed, acceleration, stops) / stretching
            times = start + np.concatenate([[0], np.cumsum(2 * np.diff(nodes) / (rates[1:] + rates[:-1]))])
            schedules.append((times, nodes, rates))
            start = times[-1]
        return cls(parts, schedules)

    @property
    def steps(self) -> float:
        return float(self.schedules[-1][0][-1])

    def places(self, steps: int) -> FloatArray:
        """Return `(steps + 1, dims)`, slowed evenly to take that long."""
        wanted = np.linspace(0, self.steps, steps + 1)
        shares = np.split(wanted, np.searchsorted(wanted, [times[0] for times, *_ in self.schedules[1:]]))
        places = []
        for part, (times, nodes, rates), share in zip(self.parts, self.schedules, shares, strict=True):
            node = np.searchsorted(times[1:-1], share, "right")
            since, change = share - times[node], (np.diff(rates) / np.diff(times))[node]
            places.append(part.spline(nodes[node] + since * (rates[node] + change * since / 2)))
        return np.concatenate(places)


def _on_raster(runs: list[_Run], protocol: Protocol) -> FloatArray:
    """Return all shots, in the first duration whose samples fit an ADC exactly, so that none of the path is lost."""
    # Under a PNS limit the sequence has no ramps, so the first and the last step have no gradient at all.
    held = int(bool(protocol.limits.pns_percent))
    hardware = protocol.hardware
    shortest_adc = hardware.adc_sample_multiple * protocol.readout.dwell_us / hardware.gradient_raster_us
    steps = max(math.ceil(max(run.steps for run in runs)) + 2 * held, MIN_STEPS, math.ceil(shortest_adc))
    lengths, raster_ms = range(steps, steps + _MOST_ADDED_STEPS), hardware.gradient_raster_us / 1e3
    whole = (n for n in lengths if not Adc.of(protocol.replace({"readout.duration_ms": n * raster_ms})).dropped)
    steps = next(whole, steps)
    return np.pad([run.places(steps - 2 * held) for run in runs], ((0, 0), (held, held), (0, 0)), "edge")


def _within(k: FloatArray, protocol: Protocol) -> FloatArray:
    """Shrink away the little by which a spline bulges beyond points on the edge of k-space."""
    peaks, geometry = abs(k).max((0, 1)), protocol.geometry
    if (pixels := ((peaks - geometry.kmax) * geometry.fov_m).max()) > _MOST_BULGE_PIXELS:
        raise InputError(
            f"between its points, `path` goes {pixels:.2g} pixels beyond the protocol's kmax.",
            remedy="Give more points, or a larger geometry.matrix.",
        )
    return np.asarray(k / np.maximum(peaks / geometry.kmax, 1))


def _stimulation(shots: Trajectory, registry: Registry) -> float:
    """Return the largest share that the shots use of what their sequence leaves them of a PNS limit."""
    if not shots.protocol.limits.pns_percent:
        return 0.0
    job = Job(shots.protocol, registry, trajectory=shots)
    offered = registry.hook.constrain_shots(job=job, sampling=job.sampling())
    rules, bends = (rule for found in offered for rule in found), np.diff(shots.k, 2, axis=1)
    return max(float(rule.shares(bends).max()) for rule in rules if isinstance(rule, Stimulation))
