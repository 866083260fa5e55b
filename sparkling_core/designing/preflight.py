"""Refusing a job that cannot succeed, before any time is spent on it."""

import math
import warnings

from sparkling_core._support.memory import require_memory
from sparkling_core.designing.frames import NEIGHBOURS
from sparkling_core.designing.job import Job
from sparkling_core.designing.levels import Level
from sparkling_core.designing.reach import longer_readout, require_reach
from sparkling_core.errors import InputError, ShortReadoutError, warn
from sparkling_core.interfaces import Refiner
from sparkling_core.plugin import Plugin

#: For each coordinate: the descent's float32 arrays and the projector's state; the result and its copies.
DESCENT_BYTES, RESULT_BYTES = 48, 16
#: The same for a finished frame, which is kept, and for each that takes part in a descent.
FRAME_BYTES = 16
#: For each cell: the target and what is needed to build it.
TARGET_BYTES = 12
SLOW_SECONDS = 3600


def preflight(job: Job) -> None:
    """Raise `InputError` for a job that cannot succeed, and warn of one that would take very long."""
    try:
        _require_possible(job)
    except ShortReadoutError as error:
        with warnings.catch_warnings(action="ignore"):  # Of the durations that are only tried.
            if longer := longer_readout(job):
                error.remedy = f"{longer} Or: {error.remedy}"
        raise
    _warn_if_slow(job)


def _require_possible(job: Job) -> None:
    dims, registry = job.protocol.geometry.dims, job.registry
    if job.strategy.dims != dims:
        fitting = [entry.name for entry in registry.entries("strategy") if entry.item.dims == dims]
        raise InputError(
            f"strategy.name = {job.strategy.name!r} needs {job.strategy.dims} axes, and geometry has {dims}.",
            key="strategy.name",
            remedy=f"Choose from: {', '.join(fitting)}.",
        )
    for plugin in (job.strategy, job.density, job.initializer, job.descent.backend, job.descent.projector):
        require_usable(plugin, job, f"{plugin.kind}.name =")
    require_usable(job.descent.method, job, "optimizer.method =")
    if job.protocol.refiner.name:
        require_usable(job.protocol.plugin(Refiner, registry), job, "refiner.name =")
    require_reach(job)
    readout = job.protocol.readout
    require_memory(
        estimate_memory_bytes(job),
        f"readout.shots = {readout.shots} of {readout.duration_ms:g} ms on this matrix",
        f"Lower {'readout.frames, ' * (readout.frames > 1)}readout.shots, readout.duration_ms or geometry.matrix.",
    )
    registry.hook.check_job(job=job)


def require_usable(plugin: Plugin, job: Job, subject: str) -> None:
    """Raise `InputError` if a plugin lacks a package, or refuses the job."""
    if missing := plugin.missing():
        raise InputError(f"{subject} {plugin.name!r} {missing}")
    plugin.check(job)


def estimate_memory_bytes(job: Job) -> float:
    """Estimate the peak memory of a design."""
    whole, largest = job.sampling(), job.strategy.largest_descent(job)
    cells, frames = Level(largest, 0).cells, job.protocol.readout.frames
    return (
        (RESULT_BYTES + FRAME_BYTES * (frames > 1)) * whole.points * whole.dims * frames
        + (DESCENT_BYTES + FRAME_BYTES * min(frames - 1, NEIGHBOURS)) * largest.points * largest.dims
        + TARGET_BYTES * math.prod(Level(whole, 0).cells)
        + job.descent.backend.memory_bytes(cells, job.descent.kernel)
    )


def _warn_if_slow(job: Job) -> None:
    descent, largest = job.descent, job.strategy.largest_descent(job)
    levels = descent.levels(largest)
    seconds = sum(descent.steps_on(level) * descent.backend.seconds_per_force(level.points) for level in levels)
    if seconds > SLOW_SECONDS:
        time = f"{seconds / 3600:.0f} hours" if seconds < 2 * 86_400 else f"{seconds / 86_400:,.0f} days"
        warn(
            f"backend.name = {descent.backend.name!r} would take roughly {time} for {largest.points:,} "
            f"points. The default, {job.protocol.default_plugins['backend']!r}, is made for this size."
        )
