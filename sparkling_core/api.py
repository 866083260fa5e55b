"""The two things that the core does: design a trajectory, and export it."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from sparkling_core.checkpoints import Checkpoints
from sparkling_core.interfaces import Exporter
from sparkling_core.job import Job
from sparkling_core.limits import check_trajectory
from sparkling_core.preflight import preflight, require_usable
from sparkling_core.progress import ProgressCallback
from sparkling_core.protocol import Protocol
from sparkling_core.registry import Registry
from sparkling_core.staging import staged
from sparkling_core.trajectory import Trajectory, package_versions
from sparkling_core.verdict import Verdict


def design(
    protocol: Protocol,
    *,
    registry: Registry | None = None,
    progress: ProgressCallback | None = None,
    checkpoint: str | Path | None = None,
    resume: bool = False,
) -> Trajectory:
    """Design a protocol's trajectory, and check it against the protocol's limits.

    `progress` is called after every step. With a `checkpoint` folder each finished level is saved there,
    and `resume` goes on from it to the same result as an unbroken run. The folder is left for the caller
    to remove once the result is safe.
    """
    job = start_design(protocol, registry=registry, progress=progress, checkpoint=checkpoint, resume=resume)
    return finish_design(job)


def start_design(
    protocol: Protocol,
    *,
    registry: Registry | None,
    progress: ProgressCallback | None,
    checkpoint: str | Path | None,
    resume: bool,
) -> Job:
    """The first half of `design`: return its job, unless that cannot succeed."""
    registry = registry or Registry()
    protocol = protocol.resolved(registry)
    checkpoints = Checkpoints(None if checkpoint is None else Path(checkpoint))
    job = Job(protocol, registry, progress=progress, checkpoints=checkpoints)
    preflight(job, registry)
    checkpoints.open(_identity(job), resume=resume)
    return job


def finish_design(job: Job) -> Trajectory:
    """The second half of `design`, which takes the time."""
    # Idle BLAS threads spin for a while, and take the cores from ours.
    with threadpool_limits(1, "blas"):
        frames = [job.strategy.design(job) for _ in job.frames()]
    k = frames[0] if len(frames) == 1 else np.concatenate(frames)
    del frames
    reach, shrinkage = tuple(job.echo_reach.tolist()), max(job.shrinkages, default=0.0)
    trajectory = Trajectory(k, job.protocol, tuple(job.history), reach, shrinkage=shrinkage, choices=job.choices)
    check_trajectory(trajectory).require(f"The design by strategy {job.strategy.name!r}")
    return trajectory


@dataclass(frozen=True)
class Exported:
    """The files that an export wrote, and the checks that they passed."""

    paths: tuple[Path, ...]
    verdict: Verdict
    #: Whether the files were read back. If not, the verdict is on the trajectory alone.
    read_back: bool = False


def export(
    trajectory: Trajectory,
    path: str | Path,
    format: str = "pulseq",
    *,
    options: Mapping[str, Any] | None = None,
    force: bool = False,
    registry: Registry | None = None,
) -> Exported:
    """Write a trajectory with the exporter named `format`, whose `options` these are.

    Raises `InputError` if a plugin's `check_job` refuses it. Raises `LimitError`, and leaves no file, if the
    trajectory or the written file fails a check.
    """
    path, registry = Path(path), registry or Registry()
    exporter = registry.find(Exporter, format).parse(options or {}, table=format)
    job = Job(trajectory.protocol, registry, trajectory=trajectory)
    require_usable(exporter, job, "the format")
    registry.hook.check_job(job=job)
    on_shots = check_trajectory(trajectory)
    on_shots.require("Nothing was written: the trajectory")
    with staged(path.parent, force=force, replaces=exporter.outputs(path)) as scratch:
        on_files = exporter.write_job(job, scratch / path.name)
        (on_files or on_shots).require(f"Nothing was written: {path.name}")
        paths = tuple(path.parent / file.name for file in sorted(scratch.iterdir()))
    return Exported(paths, on_files or on_shots, on_files is not None)


def _identity(job: Job) -> dict[str, str]:
    """Return all that a checkpoint depends on, including the content of the files that plugins read."""
    identity = {f"the version of {name}": version for name, version in package_versions().items()}
    for name, table in job.protocol.model_dump(mode="json").items():
        identity |= {f"{name}.{key}": json.dumps(value) for key, value in table.items()}
    files = job.protocol.input_digests(job.registry)
    return identity | {f"{key} (its content)": digest for key, digest in files.items()}
