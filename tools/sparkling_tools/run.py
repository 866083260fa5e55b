"""The main job: from a protocol to a folder of checked files."""

import json
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from threadpoolctl import threadpool_limits

from sparkling_core import InputError, Job, LimitError, Protocol, Registry, SparklingError, Trajectory, Verdict
from sparkling_core._support.arguments import naming_wrong_types
from sparkling_core._support.memory import available_bytes
from sparkling_core._support.progress import ProgressCallback
from sparkling_core._support.staging import locked, refuse_existing, staged
from sparkling_core.api import start_design
from sparkling_core.designing.checkpoints import Checkpoints
from sparkling_core.designing.finishing import finish_design
from sparkling_core.errors import OutputError, warn
from sparkling_core.toolkit import argument, thread_count
from sparkling_sequences import existing_parts
from sparkling_sequences.export.scan import Scan
from sparkling_sequences.planning.plan import timeline_for
from sparkling_sequences.run_folder import CHECK, CHECKPOINT, KEPT, MRD, REPORT, SEQUENCE, TRAJECTORY
from sparkling_tools.check import CheckedDesign
from sparkling_tools.processes.pool import Pool
from sparkling_tools.report.figures import HEAVIEST_FIRST, draw_scan
from sparkling_tools.report.page import render

#: A process pays for its start with this many points, and needs memory for three copies of them and for a part.
_POINTS_PER_PROCESS, _PROCESS_BYTES, _MOST_PROCESSES = 1_000_000, 1e9, 3


@dataclass(frozen=True)
class Run:
    """What `run` made."""

    #: The design.
    trajectory: Trajectory
    #: The checks of the files as they were read back.
    verdict: Verdict
    #: The files that were written.
    paths: tuple[Path, ...]

    def __repr__(self) -> str:
        return f"<Run: {', '.join(map(str, self.paths))}>"


@naming_wrong_types
def run(
    protocol: Protocol,
    folder: str | Path,
    *,
    force: bool = False,
    resume: bool = False,
    report: bool = True,
    registry: Registry | None = None,
    progress: ProgressCallback | None = None,
    rehearse: bool = False,
) -> Run:
    """Design a trajectory, export it, and check the files. They appear together, and only if they pass.

    If they do not, the design is kept as `trajectory-kept.npz`. One that is interrupted leaves a checkpoint.

    Args:
        protocol: What to design and play.
        folder: Gets `trajectory.npz`, `sequence.seq` or its parts, `trajectory.mrd`, `check.json` and `report.html`.
        force: Replace these files; without `resume`, a checkpoint too.
        resume: Go on from the checkpoint in `folder`, if there is one.
        report: Whether to write `report.html`.
        registry: The plugins. Default: the installed ones.
        progress: Is called with a `Progress` as the design advances.
        rehearse: Show a simulated image of a head in the report.

    Raises:
        InputError: The protocol cannot be played, or the files cannot be written.
        LimitError: The trajectory or its sequence breaks a limit.
    """
    if rehearse and not report:
        raise InputError(
            "a rehearsal is shown in the report.",
            remedy=f"Leave out {argument('report', False)} or {argument('rehearse', True)}.",
        )
    folder = Path(folder)
    checkpoint = folder / CHECKPOINT
    registry = registry or Registry()
    with locked(folder, lock_in=checkpoint), closing(Pool(registry)) as pool:
        outputs = run_files(folder)
        _require_free(outputs, checkpoint, force=force, resume=resume)
        pool.start(thread_count() > 1 and "pypulseq" not in sys.modules)  # Its imports then need not wait.
        job = start_design(protocol, registry=registry, progress=progress, checkpoint=checkpoint, resume=resume)
        trajectory = _designed(job, checkpoint)
        with _keeping(trajectory, folder), staged(folder, force=force, replaces=outputs) as scratch:
            verdict = deliver(job, trajectory, scratch, pool, folder.resolve().name if report else None, rehearse)
            paths = tuple(folder / file.name for file in sorted(scratch.iterdir()))
        Checkpoints(checkpoint).discard()
    return Run(trajectory, verdict, paths)


@naming_wrong_types
def design_to_file(
    protocol: Protocol,
    path: str | Path,
    *,
    force: bool = False,
    resume: bool = False,
    registry: Registry | None = None,
    progress: ProgressCallback | None = None,
) -> Trajectory:
    """Design a trajectory and save it. Until then, the folder `PATH.checkpoint` keeps each finished level.

    Args:
        protocol: What to design.
        path: The `.npz` file to write.
        force: Replace the file; without `resume`, a checkpoint too.
        resume: Go on from the checkpoint, if there is one.
        registry: The plugins. Default: the installed ones.
        progress: Is called with a `Progress` as the design advances.

    Raises:
        InputError: The protocol cannot be played, or the file cannot be written.
        LimitError: The trajectory breaks a limit.
    """
    path = Path(path)
    checkpoint = path.parent / f"{path.name}.checkpoint"
    with locked(path, lock_in=checkpoint):
        _require_free([path], checkpoint, force=force, resume=resume)
        job = start_design(protocol, registry=registry, progress=progress, checkpoint=checkpoint, resume=resume)
        (trajectory := _designed(job, checkpoint)).save(path, force=force)
        Checkpoints(checkpoint).discard()
    return trajectory


def run_files(folder: Path) -> list[Path]:
    """Return the files that a new run in this folder replaces."""
    return [*(folder / name for name in (TRAJECTORY, MRD, CHECK, REPORT)), *existing_parts(folder / SEQUENCE)]


def _designed(job: Job, checkpoint: Path) -> Trajectory:
    """A design that breaks a limit would do so again, so its checkpoint would only block the corrected one."""
    try:
        return finish_design(job)
    except LimitError:
        Checkpoints(checkpoint).discard()
        raise


def deliver(job: Job, trajectory: Trajectory, folder: Path, pool: Pool, title: str | None, rehearse: bool) -> Verdict:
    """Write and check the files, and with a `title` the report. Its figures fill the time in which others wait."""
    from sparkling_sequences.export.files import write_and_check

    k, scan = trajectory.k, Scan(trajectory, timeline_for(job, trajectory))
    room = int(available_bytes() / (3 * k.nbytes + _PROCESS_BYTES)) - 1
    pool.start(min(thread_count() - 1, k[..., 0].size // _POINTS_PER_PROCESS, room, _MOST_PROCESSES))
    if room < 1:
        pool.close()
    trajectory.save(folder / TRAJECTORY)
    try:
        pool.share(scan, folder / TRAJECTORY)
        figures = {name: pool.submit(draw_scan, name, spare=True) for name in HEAVIEST_FIRST if title is not None}
        with threadpool_limits(1, "blas"):
            verdict = write_and_check(scan, folder / SEQUENCE, folder / MRD, job.registry, pool.submit)
        verdict.require("No sequence was written: it")
        (folder / CHECK).write_text(json.dumps(verdict.as_dict(), indent=2) + "\n")
        if title is not None:
            design = CheckedDesign(title, trajectory, verdict, scan.timeline, folder)
            try:
                page = render([design], job.registry, rehearse=rehearse, begun=figures)
            except Exception as error:
                warn(f"The files have passed, but there is no report: {error!r}")
            else:
                (folder / REPORT).write_text(page, encoding="utf-8", errors="replace")
    finally:
        pool.close()  # Before the folder goes.
    return verdict


@contextmanager
def _keeping(trajectory: Trajectory, folder: Path) -> Iterator[None]:
    """If the block fails, save the trajectory under a name that blocks no run, and say how to go on from it."""
    try:
        yield
    except Exception as error:
        advice = f"The design is in its checkpoint: run again with {argument('resume', True)}."
        # Where the disk is at fault, the same protocol will do, and one more file would not help.
        if not isinstance(error, OutputError):
            with suppress(OutputError):
                advice = f"The design is kept in {(kept := _kept(trajectory, folder))}."
                error.add_note("To export it with other settings, use `Trajectory.load`, `with_settings` and `export`.")
                if isinstance(error, SparklingError):
                    error.kept = kept
        if isinstance(error, SparklingError):
            error.remedy = f"{error.remedy} {advice}".strip()
        else:
            error.add_note(advice)
        raise


def _kept(trajectory: Trajectory, folder: Path) -> Path:
    names = (KEPT if number == 1 else KEPT.replace(".", f"-{number}.") for number in count(1))
    trajectory.save(path := next(folder / name for name in names if not (folder / name).exists()))
    Checkpoints(folder / CHECKPOINT).discard()
    return path


def _require_free(outputs: list[Path], checkpoint: Path, *, force: bool, resume: bool) -> None:
    refuse_existing(outputs, force=force)
    if Checkpoints(checkpoint).exist() and not (force or resume):
        raise OutputError(
            f"{checkpoint} holds an unfinished design.",
            remedy=f"Pass {argument('resume', True)} to go on, or {argument('force', True)} to start again.",
        )
