"""Reconstructing many scans into one folder."""

import hashlib
import json
import os
import re
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np

from sparkling_core import InputError, Registry, SparklingError
from sparkling_core._support.staging import Paths, as_paths, finished, write_text
from sparkling_core.errors import log, noting_doubts
from sparkling_imaging.merge.runs import trajectory_in
from sparkling_imaging.raw.twix import open_raw
from sparkling_imaging.recon.page import without_paths
from sparkling_imaging.recon.pipeline import recon
from sparkling_imaging.recon.settings import DEFAULT_SETTINGS, ReconSettings
from sparkling_imaging.recon.writing import Outputs, where_suited
from sparkling_imaging.workers import workers
from sparkling_imaging.writers.bids import Bids
from sparkling_sequences.mrd.reader import MrdFile
from sparkling_sequences.run_folder import MRD

#: In the output: a file for each raw file that is done. Neither its name nor its text has the raw file's name.
_DONE = ".done"
_SUFFIXES = (".dat", ".h5", ".mrd")
_ENTITIES = {"sub": "subject", "ses": "session", "task": "task", "acq": "acquisition", "run": "run"}
#: A raw file is known by so many bytes from each end.
_END_BYTES = 1_000_000


@dataclass(frozen=True)
class BatchScan:
    """What has become of one scan of a `batch`."""

    #: Its raw file, or those of a split sequence.
    raw: tuple[Path, ...]
    #: "done"; "skipped", as it was done before; or "failed".
    status: Literal["done", "skipped", "failed"]
    #: What needs a look, or why it has failed.
    doubts: tuple[str, ...] = ()
    #: The files that it has made.
    paths: tuple[Path, ...] = ()


@dataclass
class _Due:
    """A scan that is still to do."""

    raw: list[Path]
    #: Of `recon`.
    arguments: dict[str, Any]
    #: Its suffix in BIDS, which numbers a subject's scans of one kind; empty in another format.
    kind: str
    #: The signatures of the parts that its sequence still has.
    awaited: tuple[str, ...] = ()
    doubts: list[str] = field(default_factory=list)


def batch(
    raw: Paths,
    output: str | Path,
    settings: ReconSettings = DEFAULT_SETTINGS,
    *,
    trajectory: str | Path | None = None,
    format: str = "nifti",
    scheduler: str | None = None,
    force: bool = False,
    registry: Registry | None = None,
    **options: Any,
) -> list[BatchScan]:
    """Reconstruct many scans, as `recon` does. Those that are done are skipped, and a failure stops no other.

    Args:
        raw: Files, or folders with `.dat`, `.h5` and `.mrd` files at any depth. The parts of a split sequence have to
            follow each other by name, in one folder. For BIDS, a path holds its labels, as in
            `sub-07/ses-1/task-motor.dat`, and repeated scans are numbered by name.
        output: The folder. Except in BIDS, images are named and arranged as the raw files are.
        settings: The method, and which corrections to make.
        trajectory: A run's folder, or a folder of runs. Without it, the files have to be merged already.
        format: The name of an `ImageWriter`.
        scheduler: The address of a Dask scheduler. Its workers take a scan each, and have to see the same folders.
        force: Make all again, and replace their files.
        registry: The plugins. Default: the installed ones.
        **options: Other arguments of `recon`. Each scan gets those images of `derive` that suit it.

    Returns:
        Each scan's `status` and `doubts`, in the order of their names.

    Raises:
        InputError: There are no raw files, or a plugin or its option is not known.
    """
    output, registry, files = Path(output).absolute(), registry or Registry(), _files(as_paths(raw))
    options |= {"derive": where_suited(options.get("derive", ())), "format": format, "force": force}
    writer = Outputs(output, format, options["derive"], settings, registry).writer
    asked = [format, options["derive"], *(options.get(key) for key in ("subject", "session", "task"))]
    results, due, counts = dict[Path, BatchScan](), list[_Due](), Counter[str]()

    def number(labels: Mapping[str, str], kind: str) -> int:
        """Count the scans that would get one name. Only a time series has its task in that."""
        named = [labels.get(key, options.get(key)) for key in _ENTITIES.values() if key != "task" or kind == "bold"]
        counts[key := repr([named, kind])] += 1
        return counts[key]

    def plan(file: Path, name: Path) -> None:
        labels = _labels(file) if isinstance(writer, Bids) else {}
        if not force and (record := _record(output, file, asked)):
            if not record["is_later_part"]:
                number(labels, record["kind"])
                results[file] = BatchScan((file,), "skipped", tuple(record["doubts"]), record["paths"])
            return
        source = open_raw(file)
        if due and due[-1].raw[-1].parent == file.parent and source.header.signatures == due[-1].awaited[:1] != ():
            due[-1].raw.append(file)
            due[-1].awaited = due[-1].awaited[1:]
            return
        with noting_doubts() as doubts:
            run = trajectory and (trajectory_in(Path(trajectory), source) if Path(trajectory).is_dir() else trajectory)
        header = MrdFile(run).header if run and Path(run).suffix == ".mrd" else source.header
        kind = ""
        if isinstance(writer, Bids):
            is_series = bool(header.repetition_interval_ms)
            kind = writer.suffix_for(header, np.divide(header.te_ms, 1e3), is_series=is_series)
            if (count := number(labels, kind)) > 1:
                labels.setdefault("run", str(count))
        own = {f"bids.{key}": label for key, label in labels.items()}
        arguments = {key: value for key, value in options.items() if key not in labels} | {
            "output": output if kind else output / f"{name}{'' if writer.is_folder else '.nii.gz'}",
            "settings": settings.model_copy(update={"options": settings.options | own}),
            "trajectory": run and Path(run).absolute(),
        }
        had = len(source.header.signatures)
        due.append(_Due([file], arguments, kind, header.signatures[had:] if had else (), doubts))

    def keep(scan: _Due, result: BatchScan) -> None:
        results[scan.raw[0]] = result
        paths = [str(path.relative_to(output)) for path in result.paths]
        inputs = [scan.arguments.get(key) for key in ("trajectory", "field_map", "sensitivities", "merge_options")]
        doubts = without_paths(result.doubts, [scan.raw, trajectory, *inputs])
        for part, file in enumerate(scan.raw if result.status == "done" else ()):
            record = {"kind": scan.kind, "doubts": doubts, "paths": paths, "is_later_part": part > 0}
            write_text(_record_path(output, file, asked), json.dumps(record), force=True)

    for file, name in files.items():
        try:
            plan(file, name)
        except (SparklingError, OSError) as error:
            results[file] = BatchScan((file,), "failed", (str(error),))
    if scheduler:
        with workers(_made, _failed, None, registry, scheduler) as share:
            share(due, keep)
    else:
        for count, scan in enumerate(due, 1):  # One scan keeps all cores busy, and may need most of the memory.
            log.info("Scan %d of %d", count, len(due))
            keep(scan, _made(scan, None, registry))
    return [results[file] for file in files if file in results]


def _made(scan: _Due, _: None, registry: Registry | None) -> BatchScan:
    try:
        if scan.awaited:  # They may still be on their way, so the scan must not count as done.
            raise InputError(
                f"lacks {len(scan.awaited)} of its sequence's parts.",
                remedy="If the scan was stopped, give what there is to `recon`.",
            )
        made = recon(scan.raw, **scan.arguments, registry=registry)
    except Exception as error:  # Even a bug or a lack of memory concerns only this scan.
        return _failed(scan, error)
    return BatchScan(tuple(scan.raw), "done", (*scan.doubts, *made.doubts), made.paths)


def _failed(scan: _Due, error: BaseException) -> BatchScan:
    return BatchScan(tuple(scan.raw), "failed", (str(error) if isinstance(error, SparklingError) else repr(error),))


def _files(given: list[Path]) -> dict[Path, Path]:
    """Return the raw files in the order of their names, each with its name below the folder that they all share."""
    given, files = [Path(os.path.normpath(path.absolute())) for path in given], set[Path]()
    for path in given:
        found = (file for file in finished(path, "*") if file.suffix.lower() in _SUFFIXES and file.name != MRD)
        files |= set(found) if path.is_dir() else {path}
    if not files:
        raise InputError(f"there is no {', '.join(_SUFFIXES)} file in {', '.join(map(str, given))}.")
    root = os.path.commonpath([path if path.is_dir() else path.parent for path in given])
    by_number = sorted(files, key=lambda file: re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(file)))
    stems = Counter(file.with_suffix("") for file in files)
    return {file: (file if stems[stem := file.with_suffix("")] > 1 else stem).relative_to(root) for file in by_number}


def _labels(file: Path) -> dict[str, str]:
    """Return the BIDS labels in a path. The last of each kind counts. Folders give only the subject and session."""
    found = re.findall(r"[/_](sub|ses)-([^/_.]+)", file.parent.as_posix())
    found += re.findall(rf"(?:^|_)({'|'.join(_ENTITIES)})-([^_.]+)", file.name)
    return {_ENTITIES[key]: label for key, label in found}


def _record_path(output: Path, file: Path, asked: object) -> Path:
    with file.open("rb") as stream:
        digest = hashlib.sha256(repr([file.parts[-2:], _labels(file), asked]).encode() + stream.read(_END_BYTES))
        stream.seek(max(file.stat().st_size - _END_BYTES, 0))
        digest.update(stream.read())
    return output / _DONE / f"{digest.hexdigest()[:20]}.json"


def _record(output: Path, file: Path, asked: object) -> dict[str, Any] | None:
    """Return what is known of a raw file that is done, if its images are still there."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        record = json.loads(_record_path(output, file, asked).read_bytes())
        record = {key: record[key] for key in ("kind", "doubts", "paths", "is_later_part")}
        record["paths"] = tuple(output / path for path in record["paths"])
        return record if all(path.exists() for path in record["paths"]) else None
    return None
