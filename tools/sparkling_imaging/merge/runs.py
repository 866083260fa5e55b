"""Which of a folder's runs a scan was played from."""

import os
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from sparkling_core import InputError
from sparkling_core._support.staging import finished
from sparkling_core.errors import log, warn
from sparkling_core.toolkit import argument
from sparkling_sequences.mrd.acquisitions import Source
from sparkling_sequences.mrd.header import ScanHeader
from sparkling_sequences.mrd.reader import MrdFile
from sparkling_sequences.run_folder import MRD

#: A Pulseq file's signature is its last section.
_TAIL_BYTES = 4096


def trajectory_in(folder: Path, raw: Source) -> Path:
    """Return the `trajectory.mrd` of a run's folder, or that of the run below it whose signature the scan names.

    Runs that place the FOV differently may share their sequence. The one that holds the raw file wins, then the newest.
    If no run has the signature, a `.seq` that is no part of a run may.
    """
    if (folder / MRD).exists():
        return folder / MRD
    runs = dict[Path, ScanHeader]()
    for path in filter(Path.is_file, finished(folder, MRD)):
        with suppress(InputError):
            runs[path] = replace(MrdFile(path).header, protocol=None)  # Two protocols may give the same scan.
    bare = [path for path in finished(folder, "*.seq") if path.is_file() and not path.with_name(MRD).exists()]
    if not (runs or bare):
        raise InputError(f"has no .seq, and no {MRD} that can be read. Nor have its folders.", source=folder)
    if not (signatures := raw.header.signatures):
        raise InputError(
            f"names no sequence, so none of the runs in {folder} can be picked.",
            source=raw.path,
            remedy=f"Give its own run as {argument('trajectory')}.",
        )
    fitting = [path for path, header in runs.items() if signatures[0] in header.signatures]
    if not fitting:
        if sequence := next((path for path in bare if stated_signature(path) == signatures[0]), None):
            log.info("The scan is of the sequence %s", sequence)
            return sequence
        raise InputError(
            f"is of the sequence {signatures[0]}, and no run or .seq in {folder} has that signature.", source=raw.path
        )
    fitting = [path for path in fitting if path.parent.resolve() in raw.path.resolve().parents] or fitting
    newest = max(fitting, key=lambda path: path.stat().st_mtime_ns)
    if others := [str(path.parent) for path in sorted(fitting) if runs[path] != runs[newest]]:
        warn(f"The run {newest.parent} is taken, as the newest with the scan's signature. So has {', '.join(others)}.")
    log.info("The scan is of the run %s", newest.parent)
    return newest


def stated_signature(sequence: Path) -> str | None:
    """Return as much of the stated hash as a scanner keeps, without reading a file that may have 200 MB."""
    with suppress(OSError), sequence.open("rb") as file:
        file.seek(max(file.seek(0, os.SEEK_END) - _TAIL_BYTES, 0))
        if found := re.search(rb"^\s*Hash\s+([0-9a-fA-F]{32})", file.read(), re.MULTILINE):
            return found[1].decode().lower()
    return None
