"""Checking a sequence, a trajectory, or a folder with both."""

import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from sparkling_core import Hardware, InputError, Registry, Trajectory, Verdict
from sparkling_core._support.arguments import naming_wrong_types
from sparkling_core.designing.limits import shortcomings
from sparkling_core.toolkit import argument, error_context
from sparkling_sequences import PulseqFile, Timeline, check_readouts, check_sequence, existing_parts, plan_sequence
from sparkling_sequences.checks.worst import worst_of
from sparkling_sequences.export.scan import Scan
from sparkling_sequences.run_folder import MRD, SEQUENCE, TRAJECTORY


@dataclass(frozen=True)
class CheckedDesign:
    """A trajectory with its verdict, and the files which that is on, if there are any."""

    title: str
    trajectory: Trajectory
    verdict: Verdict
    #: That of the files. None if the verdict is on the readouts alone.
    timeline: Timeline | None = None
    #: Where those files lie.
    folder: Path | None = None

    @classmethod
    def load(cls, path: Path, registry: Registry) -> Self:
        """Read a trajectory, or a run's folder. A folder's files are checked again as they are now."""
        trajectory = Trajectory.load(path / TRAJECTORY if path.is_dir() else path)
        if not (path.is_dir() and (sequences := existing_parts(path / SEQUENCE)) and (path / MRD).exists()):
            return cls(str(path), trajectory, check_readouts(trajectory, registry=registry))
        from sparkling_sequences.export.read_back import read_back
        from sparkling_sequences.export.trajectory_file import as_exported

        with error_context(path / MRD):
            trajectory = as_exported(trajectory, path / MRD)
        scan = Scan(trajectory, plan_sequence(trajectory, registry))
        return cls(str(path), trajectory, read_back(scan, sequences, path / MRD, registry), scan.timeline, path)


@naming_wrong_types
def check(
    path: str | Path,
    hardware: Hardware | str | Path | None = None,
    *,
    per_axis: bool = False,
    options: Mapping[str, Mapping[str, Any]] | None = None,
    registry: Registry | None = None,
) -> Verdict:
    """Check a Pulseq file, a trajectory or a run's folder against a scanner's limits.

    Args:
        path: Anyone's `.seq` file; a trajectory's `.npz`, of which only the readouts are checked; or a run's folder.
        hardware: A profile, or its name or file. A `.seq` needs one. Without it, a trajectory or folder is held to its
            protocol, and a folder's files to each other, as in `run`.
        per_axis: Limit each axis and not the vector norm, for a FOV that will not be rotated.
        options: Those of some checks, by the check's name, as in `{"my-check": {"limit_percent": 20}}`. A trajectory
            takes none.
        registry: The plugins. Default: the installed ones.

    Returns:
        The findings. A broken limit is one of them, and raises nothing.

    Raises:
        InputError: The file cannot be read, or needs a profile.
    """
    path = Path(path)
    if isinstance(hardware, str | Path):
        hardware = (registry := registry or Registry()).hardware(hardware)
    if path.is_dir():
        return _check_folder(path, hardware, per_axis, options, registry or Registry())
    if path.suffix.lower() == ".npz" or (path.suffix.lower() != ".seq" and zipfile.is_zipfile(path)):
        if options:
            raise InputError(
                "the options of checks are for a .seq file.", source=path, remedy="Export this trajectory first."
            )
        return check_readouts(Trajectory.load(path), hardware, per_axis=per_axis, registry=registry)
    if path.suffix.lower() == ".bseq":
        PulseqFile(path)  # It says why it cannot be read, which no profile would change.
    if hardware is None:
        raise InputError(
            "a sequence does not name its scanner.", source=path, remedy=f"Give a profile with {argument('hardware')}."
        )
    return check_sequence(path, hardware, per_axis=per_axis, options=options, registry=registry)


def _check_folder(folder: Path, hardware: Hardware | None, per_axis: bool, options: Any, registry: Registry) -> Verdict:
    if not (parts := existing_parts(folder / SEQUENCE)):
        raise InputError(
            f"has no {SEQUENCE}.", source=folder, remedy="Give a folder that `sparkling run` has written, or a file."
        )
    if hardware is None:
        if per_axis or options or not all((folder / name).exists() for name in (TRAJECTORY, MRD)):
            raise InputError(
                f"only a run with its {TRAJECTORY} and {MRD}, and with no other option, is held to its own protocol.",
                source=folder,
                remedy=f"Give a profile with {argument('hardware')}.",
            )
        return CheckedDesign.load(folder, registry).verdict
    verdicts = []
    for part in parts:
        findings = check_sequence(part, hardware, per_axis=per_axis, options=options, registry=registry).findings
        verdicts.append(Verdict(tuple(replace(f, where=replace(f.where, file=part.name)) for f in findings)))
    shrunk = shortcomings(Trajectory.load(folder / TRAJECTORY)) if (folder / TRAJECTORY).exists() else []
    return worst_of([*verdicts, Verdict(tuple(shrunk))])
