"""Which of a folder's runs a scan was played from."""

from contextlib import suppress
from pathlib import Path

from sparkling_core import InputError
from sparkling_core.errors import log, warn
from sparkling_core.toolkit import argument
from sparkling_sequences.mrd.acquisitions import Source
from sparkling_sequences.mrd.header import ScanHeader
from sparkling_sequences.mrd.reader import MrdFile
from sparkling_sequences.run_folder import MRD


def trajectory_in(folder: Path, raw: Source) -> Path:
    """Return the `trajectory.mrd` of a run's folder, or that of the run below it whose signature the scan names.

    Runs that place the FOV differently may share their sequence. The one that holds the raw file wins, then the newest.
    """
    if (folder / MRD).exists():
        return folder / MRD
    runs = dict[Path, ScanHeader]()
    for path in folder.glob(f"*/**/{MRD}"):
        if not any(part.startswith(".") for part in path.relative_to(folder).parts):  # It is still being written.
            with suppress(InputError):
                runs[path] = MrdFile(path).header
    if not runs:
        raise InputError(f"has no {MRD} that can be read, and nor have its folders.", source=folder)
    if not (signatures := raw.header.signatures):
        raise InputError(
            f"names no sequence, so none of the runs in {folder} can be picked.",
            source=raw.path,
            remedy=f"Give its own run as {argument('trajectory')}.",
        )
    fitting = [path for path, header in runs.items() if signatures[0] in header.signatures]
    if not fitting:
        raise InputError(
            f"is of the sequence {signatures[0]}, and none of the {len(runs)} runs in {folder} has that signature.",
            source=raw.path,
        )
    fitting = [path for path in fitting if path.parent.resolve() in raw.path.resolve().parents] or fitting
    newest = max(fitting, key=lambda path: path.stat().st_mtime_ns)
    if others := [str(path.parent) for path in sorted(fitting) if runs[path] != runs[newest]]:
        warn(f"The run {newest.parent} is taken, as the newest with the scan's signature. So has {', '.join(others)}.")
    log.info("The scan is of the run %s", newest.parent)
    return newest
