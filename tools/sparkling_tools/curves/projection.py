"""The playable shots nearest to given ones."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sparkling_core import FloatArray, InputError, Job, Protocol, Registry, Trajectory, Verdict, check_trajectory
from sparkling_core._support.arguments import naming_wrong_types
from sparkling_core.errors import warn
from sparkling_core.toolkit import magnitude, require_memory
from sparkling_imaging.kspace.units import Unit, per_m, reach, unit_advice

#: Shots that keep less than this share of their reach in k-space get a warning.
_KEPT_REACH = 0.9
#: Outside these shares of kmax, the unit or the matrix is more likely wrong than the trajectory.
MIN_REACH, MAX_REACH = 0.2, 1.5


@naming_wrong_types
def project(
    k: ArrayLike, protocol: Protocol, *, unit: Unit = "normalised", registry: Registry | None = None
) -> Trajectory:
    """Return the playable shots that are nearest to some curves, at the same times.

    Minimises ‖x − k‖² over the shots x that keep the echo points of k and meet all of the protocol's `[limits]`
    (Chauffert et al., IEEE Trans Med Imaging 35:2026, 2016). To keep the path and change the times, use `traverse`.

    Args:
        k: `(shots, points, dims)` or `(points, dims)`. The points are evenly spaced from the start of the protocol's
            readout to its end, and are joined by straight lines.
        protocol: The geometry, the readout's duration and the limits. The number of shots becomes that of `k`. The
            echo moves to where the shots are nearest to the centre, unless they are about as near at its own place.
        unit: Of `k`, as in `adc_k`.
        registry: The plugins. Default: the installed ones.

    Raises:
        InputError: If `k` does not suit the geometry, or TE or TR cannot be met.
        LimitError: If the constraints cannot be met together.
    """
    protocol = protocol.oversampled()
    given = in_per_m("k", k, protocol, unit, MAX_REACH)
    places = np.linspace(0, given.shape[1] - 1, protocol.steps + 1)
    before = np.minimum(places.astype(int), given.shape[1] - 2)
    shots = given[:, before] + np.diff(given, axis=1)[:, before] * (places - before)[:, None]
    goal = Trajectory(shots, protocol.replace(readout_keys(shots, protocol)))
    projected, _ = nearest_playable(goal, registry or Registry())
    wanted, reached = (np.ptp(k, axis=(0, 1)).sum() for k in (shots, projected.k))
    if reached < _KEPT_REACH * wanted:
        warn(
            f"The playable shots span only {reached / wanted:.0%} of the k-space that `k` does, so resolution is lost. "
            "Raise readout.duration_ms or lower readout.dwell_us, or use `traverse`."
        )
    return projected


def nearest_playable(trajectory: Trajectory, registry: Registry) -> tuple[Trajectory, Verdict]:
    """Return a trajectory's projection on its protocol's constraints, and the checks that it has passed."""
    job, geometry = Job(with_pns_limit(trajectory.protocol), registry), trajectory.protocol.geometry
    require_memory(80 * trajectory.k.size, "projecting it")
    k, sampling = trajectory.k.clip(-geometry.kmax, geometry.kmax), job.sampling()
    # A stack is projected within its planes, which so stay exactly flat.
    if geometry.dims == 3 and not np.ptp(k[..., 2], axis=1).any():
        sampling = job.sampling(dims=2)
    k[..., : sampling.dims] = job.project(sampling, k[..., : sampling.dims])
    projected = replace(trajectory, k=k, protocol=job.protocol, shrinkage=max(job.shrinkages, default=0.0))
    (verdict := check_trajectory(projected)).require("The projected trajectory")
    return projected, verdict


def in_per_m(name: str, curves: ArrayLike, protocol: Protocol, unit: str, most_reach: float) -> FloatArray:
    """Return the argument `name` as `(shots, points, dims)` in 1/m, unless it goes beyond `most_reach` × kmax."""
    geometry = protocol.geometry
    expected = f"(points, {geometry.dims}) or (shots, points, {geometry.dims})"
    try:
        k = np.asarray(curves)
    except ValueError:
        raise InputError(f"`{name}` has shots of different lengths. It should be one array, {expected}.") from None
    if k.ndim not in (2, 3) or k.shape[-1] != geometry.dims or k.shape[-2] < 2 or not k.size:
        raise InputError(f"`{name}` has the shape {k.shape}. This protocol needs {expected}, with 2 points or more.")
    if k.dtype.kind not in "fiu" or not np.isfinite(k).all():
        raise InputError(f"`{name}` has values that are not finite real numbers.")
    k = k.reshape(-1, *k.shape[-2:]).astype(np.float64)
    peaks, matrix = abs(k).max((0, 1)), (geometry.matrix, geometry.fov_m)
    extent = reach(peaks, unit, *matrix)
    about = (
        f"As {unit}, `{name}` reaches {extent:.4g} × the protocol's kmax. Check its unit, and the protocol's "
        f"geometry. {unit_advice(peaks, *matrix)}"
    )
    if extent > most_reach:
        raise InputError(about)
    if extent < MIN_REACH:
        warn(about)
    return np.asarray(k * per_m(unit, *matrix))


def with_pns_limit(protocol: Protocol) -> Protocol:
    """Return the protocol with the limit on PNS that a design would take from its profile."""
    if protocol.limits.pns_percent or not protocol.hardware.stimulation_models:
        return protocol
    return protocol.replace({"limits.pns_percent": protocol.hardware.pns_percent})


def readout_keys(k: FloatArray, protocol: Protocol) -> dict[str, Any]:
    """Return the keys that shots on the raster fix. The echo stays, unless they are clearly nearer k = 0 elsewhere."""
    if len(k) % (frames := protocol.readout.frames):
        raise InputError(f"its {len(k)} shots do not make readout.frames = {frames} equal frames.")
    steps = k.shape[1] - 1
    readout = {
        "readout.shots": len(k) // frames,
        "readout.duration_ms": steps * protocol.hardware.gradient_raster_us / 1e3,
    }
    distance = magnitude(k * protocol.geometry.fov_m).mean(0)
    if distance[round(protocol.readout.echo_fraction * steps)] > distance.min() + 0.5:
        readout["readout.echo_fraction"] = round(int(distance.argmin()) / steps, 7)
    return readout
