"""Checking a trajectory's readouts against gradient limits."""

from collections.abc import Callable

import numpy as np

from sparkling_core._support.arguments import naming_wrong_types
from sparkling_core._support.arrays import FloatArray
from sparkling_core._support.display import digits
from sparkling_core._support.threads import parallel_map, split
from sparkling_core.trajectory import Trajectory
from sparkling_core.values.constraints import magnitude
from sparkling_core.values.hardware import Hardware
from sparkling_core.values.verdict import Finding, Place, Status, Verdict

_POINTS_AT_ONCE = 500_000
#: Shots that have shrunk by more than this share get a warning.
NOTICEABLE_SHRINKAGE = 0.03
#: And so do those that stop before this share of kmax along an axis.
LEAST_REACH = 0.85


@naming_wrong_types
def check_trajectory(trajectory: Trajectory, hardware: Hardware | None = None, *, per_axis: bool = False) -> Verdict:
    """Check the gradient, the slew rate and the extent in k-space of a trajectory's readouts.

    Ramps and lobes, PNS and resonances are left to `check_readouts` and `check_sequence`.

    Args:
        trajectory: The shots.
        hardware: The profile to hold them to. Default: the limits of their own protocol.
        per_axis: Limit each axis and not the vector norm, for a FOV that will not be rotated.

    Returns:
        The findings "gradient" (mT/m), "slew" (T/m/s) and "k-space extent" (% of kmax); and where they apply,
        "short of kmax" and "shots shrunk" (%).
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
            *shortcomings(trajectory),
        )
    )


def reach_shares(trajectory: Trajectory) -> FloatArray:
    """Return `(dims,)`: how far the shots get along each axis, as a share of kmax. The outermost pixel counts as 1."""
    geometry, k = trajectory.protocol.geometry, trajectory.k
    farthest = np.array([max(k[..., axis].max(), -k[..., axis].min()) for axis in range(geometry.dims)])
    return np.asarray(np.minimum((farthest + 0.5 / geometry.fov_m) / geometry.kmax, 1))


def shortcomings(trajectory: Trajectory) -> list[Finding]:
    """Return a row if the shots stop short of kmax, and one if a design had to shrink them."""
    found, geometry, remedy = [], trajectory.protocol.geometry, "relax [limits], or read out longer"
    if (shares := reach_shares(trajectory)).min() < LEAST_REACH:
        voxel_mm = 500 / geometry.kmax
        real, stated = (" × ".join(digits(side) for side in sides) for sides in (voxel_mm / shares, voxel_mm))
        note = f"the resolution is {real} mm, and not {stated}; {remedy}, or use more shots"
        found.append(
            Finding("short of kmax", "warning", 100 - 100 * shares.min(), 100 - 100 * LEAST_REACH, "%", note=note)
        )
    if (percent := 100 * trajectory.shrinkage) >= 0.1:
        note = f"the constraints were hard to meet together, and resolution may be lost; {remedy}"
        status: Status = "warning" if trajectory.shrinkage > NOTICEABLE_SHRINKAGE else "passed"
        found.append(Finding("shots shrunk", status, percent, 100 * NOTICEABLE_SHRINKAGE, "%", note=note))
    return found
