"""The main job: from a protocol to a folder of checked files."""

import json
from dataclasses import dataclass
from pathlib import Path

from sparkling_core import InputError, Protocol, Registry, Trajectory, Verdict, design
from sparkling_core.api import finish_design, start_design
from sparkling_core.checkpoints import Checkpoints
from sparkling_core.progress import ProgressCallback
from sparkling_core.staging import refuse_existing, staged
from sparkling_sequences import existing_parts
from sparkling_sequences.timeline.planning import timeline_for
from sparkling_sequences.timeline.scan import Scan
from sparkling_tools.files.run_folder import CHECK, CHECKPOINT, MRD, REPORT, SEQUENCE, TRAJECTORY
from sparkling_tools.report import Subject, render


@dataclass(frozen=True)
class Run:
    """What `run` made."""

    trajectory: Trajectory
    verdict: Verdict
    paths: tuple[Path, ...]


def run(
    protocol: Protocol,
    folder: str | Path,
    *,
    force: bool = False,
    resume: bool = False,
    report: bool = True,
    registry: Registry | None = None,
    progress: ProgressCallback | None = None,
) -> Run:
    """Design, export and check. The files appear together, and only if they pass; else `LimitError`.

    A run that stops early leaves a checkpoint in `folder`, from which `resume` goes on.
    """
    folder = Path(folder)
    outputs = [
        *(folder / name for name in (TRAJECTORY, MRD, CHECK, REPORT)),
        *existing_parts(folder / SEQUENCE),
    ]
    checkpoint = folder / CHECKPOINT
    _require_free(outputs, checkpoint, force=force, resume=resume)
    job = start_design(protocol, registry=registry, progress=progress, checkpoint=checkpoint, resume=resume)
    trajectory = finish_design(job)
    scan, registry = Scan(trajectory, timeline_for(job, trajectory)), job.registry

    from sparkling_sequences.writing.delivery import write_and_check  # pypulseq takes seconds to import.

    with staged(folder, force=force, replaces=outputs) as scratch:
        verdict = write_and_check(scan, scratch / SEQUENCE, scratch / MRD, registry)
        verdict.require("Nothing was written: the sequence")
        trajectory.save(scratch / TRAJECTORY)
        (scratch / CHECK).write_text(json.dumps(verdict.as_dict(), indent=2) + "\n")
        if report:
            page = render([Subject(folder.resolve().name, trajectory, verdict, scan.timeline)], registry)
            (scratch / REPORT).write_text(page, encoding="utf-8", errors="replace")
        paths = tuple(folder / file.name for file in sorted(scratch.iterdir()))
    Checkpoints(checkpoint).discard()
    return Run(trajectory, verdict, paths)


def design_to_file(
    protocol: Protocol,
    path: str | Path,
    *,
    force: bool = False,
    resume: bool = False,
    registry: Registry | None = None,
    progress: ProgressCallback | None = None,
) -> Trajectory:
    """Design a trajectory and save it, with a checkpoint beside it until then."""
    path = Path(path)
    checkpoint = path.parent / f"{path.name}.checkpoint"
    _require_free([path], checkpoint, force=force, resume=resume)
    trajectory = design(protocol, registry=registry, progress=progress, checkpoint=checkpoint, resume=resume)
    trajectory.save(path, force=force)
    Checkpoints(checkpoint).discard()
    return trajectory


def _require_free(outputs: list[Path], checkpoint: Path, *, force: bool, resume: bool) -> None:
    refuse_existing(outputs, force=force)
    if Checkpoints(checkpoint).exist() and not (force or resume):
        raise InputError(f"{checkpoint} holds an unfinished design. Pass --resume to go on, or --force to start again.")
