"""The playable shots nearest to given ones."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from sparkling_core import Job, Protocol, Registry, Trajectory, Verdict, check_trajectory
from sparkling_core._support.arguments import naming_wrong_types
from sparkling_core.errors import warn
from sparkling_core.toolkit import require_memory
from sparkling_imaging.kspace.units import Unit
from sparkling_tools.curves.given import MAX_REACH, in_per_m, readout_keys, with_pns_limit

#: Shots that keep less than this share of their reach in k-space get a warning.
_KEPT_REACH = 0.9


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
