"""The two things that the core does: design a trajectory, and export it."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sparkling_core._support.arguments import naming_wrong_types
from sparkling_core._support.progress import ProgressCallback
from sparkling_core._support.staging import staged
from sparkling_core.designing.checkpoints import Checkpoints
from sparkling_core.designing.finishing import finish_design
from sparkling_core.designing.job import Job
from sparkling_core.designing.limits import check_trajectory, shortcomings
from sparkling_core.designing.preflight import preflight, require_usable
from sparkling_core.errors import log
from sparkling_core.interfaces import Exporter
from sparkling_core.protocol import Protocol
from sparkling_core.registry import Registry
from sparkling_core.trajectory import Trajectory, package_versions
from sparkling_core.values.verdict import Verdict


@naming_wrong_types
def design(
    protocol: Protocol,
    *,
    registry: Registry | None = None,
    progress: ProgressCallback | None = None,
    checkpoint: str | Path | None = None,
    resume: bool = False,
) -> Trajectory:
    """Design a protocol's trajectory, and check it against the protocol's limits.

    The samples are drawn to the density and repel each other, and after each step the shots are projected on those
    that the gradients can play (Lazarus et al., Magn Reson Med 81:3643, 2019; Chaithya et al., arXiv:2108.02991, 2021).

    Args:
        protocol: What to design.
        registry: The plugins. Default: the installed ones.
        progress: Is called with a `Progress` after every step.
        checkpoint: A folder in which each finished level is saved. Remove it once the result is safe.
        resume: Go on from `checkpoint`, to the same result as an unbroken run.

    Returns:
        The shots, with a protocol that spells out every default.

    Raises:
        InputError: Before the descent, if the protocol cannot be met.
        LimitError: If the shots break a limit.
    """
    job = start_design(protocol, registry=registry, progress=progress, checkpoint=checkpoint, resume=resume)
    trajectory = finish_design(job)
    for finding in shortcomings(trajectory):
        if finding.name == "short of kmax":
            log.warning(f"The shots stop {finding.value:.0f} % short of kmax: {finding.note}.")
    return trajectory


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
    preflight(job)
    checkpoints.open(_identity(job), resume=resume)
    return job


@dataclass(frozen=True)
class Exported:
    """The files that an export wrote, and the checks that they passed."""

    #: Several, if the format has more than one file or a sequence is split.
    paths: tuple[Path, ...]
    #: The checks.
    verdict: Verdict
    #: Whether the files were read back. If not, the verdict is on the trajectory alone.
    read_back: bool = False


@naming_wrong_types
def export(
    trajectory: Trajectory,
    path: str | Path,
    format: str = "pulseq",
    *,
    options: Mapping[str, Any] | None = None,
    force: bool = False,
    registry: Registry | None = None,
) -> Exported:
    """Check a trajectory, and write it in another format. A sequence is also read back and checked.

    Args:
        trajectory: The shots and their protocol.
        path: The file. Further files of the format go beside it.
        format: The exporter's name: "pulseq", "ismrmrd", "bart", "neurospin", or a plugin's.
        options: The exporter's own.
        force: Replace existing files.
        registry: The plugins. Default: the installed ones.

    Raises:
        InputError: If TE or TR cannot be met, a file exists, or a plugin's `check_job` refuses.
        LimitError: If the trajectory or the written file fails a check. No file is left.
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
