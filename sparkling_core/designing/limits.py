"""Checking a trajectory's readouts against gradient limits."""

from collections.abc import Callable

import numpy as np

from sparkling_core._support.arguments import naming_wrong_types
from sparkling_core._support.arrays import FloatArray
from sparkling_core._support.threads import parallel_map, split
from sparkling_core.trajectory import Trajectory
from sparkling_core.values.constraints import magnitude
from sparkling_core.values.hardware import Hardware
from sparkling_core.values.verdict import Finding, Place, Status, Verdict

_POINTS_AT_ONCE = 500_000
#: Shots that have shrunk by more than this share get a warning.
NOTICEABLE_SHRINKAGE = 0.03


@naming_wrong_types
def check_trajectory(trajectory: Trajectory, hardware: Hardware | None = None, *, per_axis: bool = False) -> Verdict:
    """Check the gradient, the slew rate and the extent in k-space of a trajectory's readouts.

    Ramps and lobes, PNS and resonances are left to `check_readouts` and `check_sequence`.

    Args:
        trajectory: The shots.
        hardware: The profile to hold them to. Default: the limits of their own protocol.
        per_axis: Limit each axis and not the vector norm, for a FOV that will not be rotated.

    Returns:
        The findings "gradient" (mT/m), "slew" (T/m/s) and "k-space extent" (% of kmax); and "shots shrunk" (%) if the
        design had to shrink them.
    """
    protocol, k = trajectory.protocol, trajectory.k
    raster, gamma = protocol.hardware.raster_s, protocol.hardware.gamma_hz_per_t
    if hardware is None:
        gradient, slew = protocol.max_gradient_t_per_m * 1e3, protocol.max_slew_t_per_m_per_s
        per_axis = per_axis or protocol.limits.per_axis
    else:
        gradient, slew = hardware.gradient_mt_per_m, hardware.slew_t_per_m_per_s

    percent = 100 / protocol.geometry.kmax

    def size(k: FloatArray, order: int) -> FloatArray:
        return magnitude(np.diff(k, order, 1), per_axis=per_axis) / (gamma * raster**order)

    def worst(name: str, measure: Callable[[FloatArray], FloatArray], limit: float, unit: str) -> Finding:
        def peak(shots: slice) -> tuple[float, int, int]:
            values = measure(k[shots])
            shot, point = np.unravel_index(values.argmax(), values.shape)
            return float(values[shot, point]), shots.start + int(shot), int(point)

        value, shot, point = max(parallel_map(peak, split(len(k), at_most=_POINTS_AT_ONCE // k.shape[1] + 1)))
        return Finding.measured(name, value, limit, unit, Place(shot=shot, time_ms=round(point * raster * 1e3, 6)))

    return Verdict(
        (
            worst("gradient", lambda k: 1e3 * size(k, 1), gradient, "mT/m"),
            worst("slew", lambda k: size(k, 2), slew, "T/m/s"),
            worst("k-space extent", lambda k: magnitude(k * percent, per_axis=True), 100, "% of kmax"),
            *shrinking(trajectory),
        )
    )


def shrinking(trajectory: Trajectory) -> list[Finding]:
    """Return a row that says by how much a design had to shrink its shots, if it had to."""
    if (percent := 100 * trajectory.shrinkage) < 0.1:
        return []
    note = "the constraints were hard to meet together, and resolution may be lost; relax [limits], or read out longer"
    status: Status = "warning" if trajectory.shrinkage > NOTICEABLE_SHRINKAGE else "passed"
    return [Finding("shots shrunk", status, percent, 100 * NOTICEABLE_SHRINKAGE, "%", note=note)]
