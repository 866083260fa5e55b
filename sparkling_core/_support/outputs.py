"""Making sure, before any work, that a command can write its files and spares those that it reads."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from sparkling_core._support.staging import refuse_existing
from sparkling_core.errors import InputError, OutputError

#: One file, or several in order.
Paths = str | Path | Sequence[str | Path]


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
