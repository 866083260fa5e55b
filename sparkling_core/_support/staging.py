"""Outputs appear whole or not at all, and never in the place of an input."""

import os
import platform
import shutil
import tempfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from sparkling_core._support.arguments import argument
from sparkling_core.errors import InputError, OutputError

#: Only a killed process leaves such a folder behind. The next one that writes there, on that machine, deletes it.
SCRATCH_PREFIX = ".unfinished-"
#: One file, or several in order.
Paths = str | Path | Sequence[str | Path]


def finished(folder: Path, pattern: str) -> Iterator[Path]:
    """Yield the matches at any depth that are not hidden. What is still being written lies in a hidden folder."""
    for path in sorted(folder.rglob(pattern)):
        if not any(part.startswith(".") for part in path.relative_to(folder).parts):
            yield path


def refuse_existing(paths: Iterable[Path], *, force: bool) -> None:
    """Raise if one of `paths` is a folder, or exists and `force` is off."""
    for path in paths:
        if path.is_dir():
            raise OutputError(f"{path} is a folder, where a file has to go.", remedy="Choose another name.")
        if path.exists() and not force:
            raise OutputError(
                f"{path} exists.", remedy=f"Choose another name, or pass {argument('force', True)} to replace it."
            )


@contextmanager
def staged(folder: Path, *, force: bool, replaces: Iterable[Path] = (), keeps: Sequence[Path] = ()) -> Iterator[Path]:
    """Yield a scratch folder whose files, with their sub-folders, move into `folder` if the block succeeds.

    `replaces` names earlier outputs that go at that moment, even if no new file has their name. Those of `keeps`
    are written only where they do not exist.
    """
    replaces = list(replaces)
    try:
        refuse_existing(replaces, force=force)
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=_swept_prefix(folder), dir=folder) as scratch:
            yield Path(scratch)
            files = sorted(path for path in Path(scratch).rglob("*") if path.is_file())
            kept = {Path(scratch, path.relative_to(folder)) for path in keeps if path.exists()}
            files = [file for file in files if file not in kept]
            targets = [folder / file.relative_to(scratch) for file in files]
            refuse_existing((target for target in targets if target not in keeps), force=force)
            for file in files:
                with file.open("rb+") as stream:
                    os.fsync(stream.fileno())
            for parent in {target.parent for target in targets}:
                parent.mkdir(parents=True, exist_ok=True)
            for file, target in zip(files, targets, strict=True):
                file.replace(target)
            for stale in set(replaces) - set(targets):
                stale.unlink(missing_ok=True)
    except OSError as error:
        raise OutputError(f"cannot write to {folder}: {error.strerror or error}.") from error


def _swept_prefix(folder: Path) -> str:
    """Return how this process's scratch folders start, and delete those of processes that have ended."""
    # A container may share its host's name, and not its processes.
    space = os.path.realpath("/proc/self/ns/pid").rpartition("/")[2]
    machine = f"{SCRATCH_PREFIX}{zlib.crc32(f'{platform.node()} {space}'.encode()):08x}-"
    for stale in folder.glob(f"{machine}*"):
        process = stale.name.removeprefix(machine).partition("-")[0]
        if process.isdigit() and not psutil.pid_exists(int(process)):
            shutil.rmtree(stale, ignore_errors=True)
    return f"{machine}{os.getpid()}-"


@contextmanager
def locked(output: Path, *, lock_in: Path | None = None) -> Iterator[None]:
    """Keep other commands from working towards the same output. The system ends the lock if the process dies.

    The lock's file lies beside `output`, or in the folder `lock_in`, which goes afterwards if it is empty.
    """
    from filelock import FileLock, Timeout

    path = lock_in / ".busy" if lock_in else output.parent / f".{output.name}.busy"
    new_folders = [folder for folder in path.parents if folder == lock_in or not folder.exists()]
    lock = FileLock(path, timeout=0)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise OutputError(
            f"another command is writing {output}.", remedy="Wait for it, or choose another name."
        ) from None
    except NotImplementedError:
        pass  # Some network file systems have no locks. A clash is then noticed when the files are written.
    except OSError as error:
        raise OutputError(f"cannot write to {path.parent}: {error.strerror or error}.") from error
    try:
        yield
    finally:
        with suppress(OSError):
            path.unlink()
        lock.release()
        with suppress(OSError):
            for folder in new_folders:
                folder.rmdir()


def write_text(path: Path, text: str, *, force: bool) -> None:
    """Write one UTF-8 file, whole or not at all."""
    with staged(path.parent, force=force, replaces=[path]) as scratch:
        (scratch / path.name).write_text(text, encoding="utf-8", errors="replace")


def as_paths(paths: Paths) -> list[Path]:
    if not paths:
        raise InputError("no file is named.")
    return [Path(paths)] if isinstance(paths, str | Path) else [Path(path) for path in paths]


def require_writable(outputs: Sequence[Path], inputs: Iterable[object], *, force: bool) -> None:
    """Raise if an output exists without `force`, or is one of the `inputs` that are files."""
    for source in inputs:
        if isinstance(source, str | Path) and Path(source).exists():
            for output in outputs:
                if output.exists() and output.samefile(source):
                    raise OutputError(
                        f"{output} is also an input, which is never replaced.", remedy="Choose another name."
                    )
    refuse_existing(outputs, force=force)
