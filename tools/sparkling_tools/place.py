"""A run with its FOV placed for a subject."""

import os
import shutil
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

from sparkling_core import InputError, Job, Registry, Trajectory, Verdict
from sparkling_core._support.arguments import naming_wrong_types
from sparkling_core._support.staging import locked, refuse_existing, staged
from sparkling_core.errors import OutputError, warn
from sparkling_core.toolkit import argument, error_context
from sparkling_sequences import PulseqFile, existing_parts, plan_sequence
from sparkling_sequences.export.same_blocks import play_the_same, starts_as
from sparkling_sequences.export.scan import Scan
from sparkling_sequences.export.trajectory_file import as_exported, write_moved
from sparkling_sequences.mrd.reader import MrdFile
from sparkling_sequences.planning.plan import plan_timeline, warn_about
from sparkling_sequences.run_folder import CHECKPOINT, MRD, SEQUENCE, TRAJECTORY
from sparkling_tools.processes.pool import Pool
from sparkling_tools.run import deliver, run_files


@dataclass(frozen=True)
class Placed:
    """What `place` wrote."""

    #: The design, under the settings that are played.
    trajectory: Trajectory
    #: The checks of the new sequence; None if the run's own serves.
    verdict: Verdict | None
    #: The files of the new folder.
    paths: tuple[Path, ...]


@naming_wrong_types
def place(
    run: str | Path,
    folder: str | Path,
    *,
    offset_mm: Sequence[float],
    force: bool = False,
    registry: Registry | None = None,
) -> Placed:
    """Write a run's folder for another position of the FOV, with a new sequence only if an event changes.

    Args:
        run: A folder that `run` or `place` has written. It stays as it is.
        folder: Gets `trajectory.npz`, `trajectory.mrd`, and the run's sequence as a hard link or a copy; or a new
            sequence, with its `check.json`.
        offset_mm: `(3,)`, the FOV's centre from the isocentre, along x, y and z. It replaces the run's own offset.
        force: Replace these files.
        registry: The plugins. Default: the installed ones.

    Returns:
        The `trajectory`, the `paths`, and the `verdict` on a new sequence. That is None if the scanner's copy of the
        run's sequence serves.

    Raises:
        InputError: The run's files do not belong together, or the sequence cannot be played there.
        LimitError: The new sequence breaks a limit.
    """
    run, folder, registry = Path(run), Path(folder), registry or Registry()
    if len(offset_mm) != 3:
        raise InputError(f"{argument('offset_mm')} takes three numbers, for x, y and z, and has {len(offset_mm)}.")
    if not ((sequences := existing_parts(run / SEQUENCE)) and (run / TRAJECTORY).exists() and (run / MRD).exists()):
        raise InputError(
            f"is not a folder with {TRAJECTORY}, {SEQUENCE} and {MRD}.",
            source=run,
            remedy="Give one that `sparkling run` has written.",
        )
    if folder.exists() and folder.samefile(run):
        raise OutputError(f"{folder} is the run itself, which its earlier scans need.", remedy="Choose another name.")
    with locked(folder, lock_in=folder / CHECKPOINT), error_context(run), closing(Pool(registry)) as pool:
        refuse_existing(outputs := run_files(folder), force=force)
        stored = MrdFile(run / MRD)
        with error_context(MRD):
            exported = as_exported(Trajectory.load(run / TRAJECTORY), run / MRD)
        trajectory = exported.with_settings({"geometry.offset_mm": [float(mm) for mm in offset_mm]})
        _require_files_of(scan := Scan(exported, plan_sequence(exported, registry)), sequences, stored)
        job, verdict = Job(trajectory.protocol, registry, trajectory=trajectory), None
        moved = Scan(trajectory, job.once(plan_timeline))
        with staged(folder, force=force, replaces=outputs) as scratch:
            if play_the_same(scan, moved):
                trajectory.save(scratch / TRAJECTORY)
                write_moved(stored, scratch / MRD, exported.protocol.geometry, trajectory.protocol.geometry)
                for path in sequences:
                    _link_or_copy(path, scratch / path.name)
            else:
                warn_about(moved.timeline)
                if (before := _times(scan)) != (now := _times(moved)):
                    warn(f"At this offset the scan has {now}. The run has {before}.")
                verdict = deliver(job, trajectory, scratch, pool, title=None, rehearse=False)
            paths = tuple(folder / file.name for file in sorted(scratch.iterdir()))
    return Placed(trajectory, verdict, paths)


def _require_files_of(scan: Scan, sequences: Sequence[Path], stored: MrdFile) -> None:
    """An export may have had another profile, of which the ISMRMRD file has only the name."""
    first, header = PulseqFile(sequences[0]), stored.header
    if (first.digest, *(PulseqFile(path).digest for path in sequences[1:])) != header.sequence_md5:
        raise InputError(
            f"{', '.join(path.name for path in sequences)} is not the sequence of {MRD}.",
            remedy="Bring back the parts as they were written, or export both with the same settings.",
        )
    if header.hardware != scan.protocol.hardware.name or not starts_as(first, scan):
        raise InputError(
            f"{first.path.name} was exported with another profile, or other plugins, than {TRAJECTORY} gives now.",
            remedy="Run the protocol with those, and place that run.",
        )


def _times(scan: Scan) -> str:
    timeline, in_ms = scan.timeline, scan.timeline.setup.milliseconds
    return (
        f"TE {', '.join(f'{in_ms(steps):g}' for steps in timeline.te_steps)} ms and TR {in_ms(timeline.tr_steps):g} ms"
    )


def _link_or_copy(source: Path, target: Path) -> None:
    if os.access(source, os.W_OK):  # A link shares the mode, and `staged` opens its files for writing.
        with suppress(OSError):
            target.hardlink_to(source.resolve())
            return
    shutil.copyfile(source, target)
