"""The two things that the core does: design a trajectory, and export it."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from sparkling_core.checkpoints import Checkpoints
from sparkling_core.interfaces import Exporter
from sparkling_core.job import Job
from sparkling_core.limits import check_trajectory
from sparkling_core.preflight import preflight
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
    registry = registry or Registry()
    protocol = protocol.resolved(registry)
    checkpoints = Checkpoints(None if checkpoint is None else Path(checkpoint))
    job = Job(protocol, registry, progress=progress, checkpoints=checkpoints)
    preflight(job, registry)
    checkpoints.open(_identity(job), resume=resume)
    # Idle BLAS threads spin for a while, and take the cores from ours.
    with threadpool_limits(1, "blas"):
        k = job.strategy.design(job)
    trajectory = Trajectory(k, protocol, tuple(job.history), tuple(job.echo_reach.tolist()))
    check_trajectory(trajectory).require(f"The design by strategy {job.strategy.name!r}")
    return trajectory


@dataclass(frozen=True)
class Exported:
    """The files that an export wrote, and the checks that they passed."""

    paths: tuple[Path, ...]
    verdict: Verdict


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

    Raises `LimitError`, and leaves no file, if the trajectory or the written file fails a check.
    """
    path = Path(path)
    exporter = (registry or Registry()).find(Exporter, format).parse(options or {}, table=format)
    verdict = check_trajectory(trajectory)
    verdict.require("Nothing was written: the trajectory")
    with staged(path.parent, force=force, replaces=exporter.outputs(path)) as scratch:
        verdict = exporter.write(trajectory, scratch / path.name) or verdict
        verdict.require(f"Nothing was written: {path.name}")
        paths = tuple(path.parent / file.name for file in sorted(scratch.iterdir()))
    return Exported(paths, verdict)


def _identity(job: Job) -> dict[str, str]:
    """Return all that a checkpoint depends on, including the content of the files that plugins read."""
    identity = {f"the version of {name}": version for name, version in package_versions().items()}
    for name, table in job.protocol.model_dump(mode="json").items():
        identity |= {f"{name}.{key}": json.dumps(value) for key, value in table.items()}
    for plugin in (job.density, job.initializer):
        for key, value in plugin:
            if isinstance(value, Path) and value.is_file():
                with value.open("rb") as file:
                    identity[f"{plugin.kind}.{key}"] = hashlib.file_digest(file, "sha256").hexdigest()
    return identity
