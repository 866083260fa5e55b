"""From a job to its trajectory: the strategy designs each frame, a refiner moves its shots, and both are checked."""

from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from sparkling_core._support.arrays import FloatArray
from sparkling_core._support.progress import Progress
from sparkling_core.designing.job import Job
from sparkling_core.designing.limits import check_trajectory
from sparkling_core.errors import InputError, PluginError, warn
from sparkling_core.interfaces import Design, Refiner
from sparkling_core.trajectory import Trajectory
from sparkling_core.values.constraints import breach

#: In k-space pixels. Along an axis on which no shot of a volume moves further, they are kept from moving.
_FLAT = 1e-6


def finish_design(job: Job) -> Trajectory:
    """The second half of `design`, which takes the time."""
    # Idle BLAS threads spin for a while, and take the cores from ours.
    with threadpool_limits(1, "blas"):
        trajectory = _checked(job, [job.strategy.design(job) for _ in job.frames()], "strategy", job.strategy.name)
        if job.protocol.refiner.name:
            refiner, frames = job.protocol.plugin(Refiner, job.registry), job.protocol.readout.frames
            shots = np.split(trajectory.k, frames)
            trajectory = _checked(
                job, [_refined(job, refiner, shots[n]) for n in job.frames()], "refiner", refiner.name
            )
    if job._has_cartesian_centre and not trajectory.has_cartesian_centre:
        warn(f"The strategy {job.strategy.name!r} has moved shots off their Cartesian centre, so they have none.")
    return trajectory


def _checked(job: Job, frames: list[FloatArray], kind: str, name: str) -> Trajectory:
    """Return the trajectory of the frames that a plugin has made. The list is emptied, to free their memory."""
    k = frames[0] if len(frames) == 1 else np.concatenate(frames)
    frames.clear()
    reach, shrinkage = tuple(job.echo_reach.tolist()), max(job.shrinkages, default=0.0)
    try:
        trajectory = Trajectory(
            k,
            job.protocol,
            tuple(job.history),
            reach,
            shrinkage=shrinkage,
            choices=job.choices,
            has_cartesian_centre=job._has_cartesian_centre,
        )
    except InputError as error:
        raise PluginError(error, source=f"the {kind} {name!r}") from error
    check_trajectory(trajectory).require(f"The design by {kind} {name!r}")
    return trajectory


def _refined(job: Job, refiner: Refiner, k: FloatArray) -> FloatArray:
    """Return what a refiner makes of the current frame's shots, unless that breaks one of their constraints."""
    sampling, projector, fov_m = job.sampling(), job.descent.projector, job.protocol.geometry.fov_m
    constraints, rules = job.constraints(sampling, k), job._rules(sampling)
    # A strategy may also have pinned points in its tasks alone.
    pins = (*constraints.pins, *sorted(job._runner.pins - set(constraints.pins)))
    constraints = replace(constraints, pins=pins, pinned=k[:, list(pins)])
    flat = (np.ptp(k, axis=1).max(0) * fov_m <= _FLAT) & (sampling.dims == 3)
    step = projector.prepare(constraints)

    def flattened(shots: FloatArray) -> FloatArray:
        return np.where(flat, k.astype(shots.dtype, copy=False), shots) if flat.any() else shots

    def project(shots: FloatArray) -> FloatArray:
        return flattened(rules.ended(projector.project(flattened(shots), constraints), constraints, projector))

    def project_step(shots: FloatArray, weights: FloatArray | None = None) -> FloatArray:
        return flattened(step(flattened(shots), weights))

    def progress(done: float) -> None:
        job._runner.report(job.frame, Progress(refiner.name, 1, 1, min(max(done, 0), 1)), refining=True)

    refined = np.asarray(refiner.refine(job, Design(k, constraints, project, project_step, progress)))
    subject, remedy = f"the refiner {refiner.name!r}", "It should return what `design.project` gives."
    if refined.shape != k.shape or refined.dtype.kind != "f" or not np.isfinite(refined).all():
        raise PluginError(f"{subject} did not return finite real numbers of the shape {k.shape}.", remedy=remedy)
    # It does not answer for the shots that it has left as they were.
    moved = (refined != k).any((1, 2))
    shots, theirs = refined[moved], constraints.for_shots(moved)
    if moved.any() and not theirs.met_by(shots).all():
        raise PluginError(f"{subject} breaks the constraints: {breach(shots, theirs)}.", remedy=remedy)
    if not all(rule.met_by(shots, theirs).all() for rule in rules.ends):
        raise PluginError(f"{subject} lets shots end further out than their sequence allows for.", remedy=remedy)
    if (abs(refined - k).max((0, 1)) * fov_m > _FLAT)[flat].any():
        raise PluginError(f"{subject} moves shots out of their planes or off their straight lines.", remedy=remedy)
    progress(1)
    return refined
