"""What can go wrong, and the exit status that the command line gives for it."""

import importlib
import logging
import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import ModuleType

#: For notices. The command line shows them.
log = logging.getLogger("sparkling")
_doubts: ContextVar[list[str] | None] = ContextVar("doubts", default=None)


class SparklingError(Exception):
    """Base of every error that this package raises on purpose. Its text is "source: problem remedy".

    Args:
        *args: The problem, with its numbers.
        source: The file, or whatever else is at fault.
        key: The protocol's key that is at fault, with its table.
        remedy: What would work.
    """

    #: What is at fault, from the outside in: a file, and perhaps a part of it.
    sources: tuple[str, ...] = ()
    #: The key that is at fault, if it is one. The problem names it too.
    key: str | None = None
    #: What would work, if that is known.
    remedy: str = ""
    #: Where `run` has saved the design, if only its sequence failed.
    kept: Path | None = None

    def __init__(self, *args: object, source: object = None, key: str | None = None, remedy: str = "") -> None:
        super().__init__(*args)
        self.sources, self.key, self.remedy = () if source is None else (str(source),), key, remedy

    def __str__(self) -> str:
        problem = ": ".join([*self.sources, super().__str__()])
        # After a list of problems, the remedy has a line of its own.
        return ("\n" if "\n" in problem else " ").join(filter(None, [problem, self.remedy]))


class InputError(SparklingError):
    """A protocol, profile, file or argument cannot be used. Exit status 2."""


class OutputError(InputError):
    """An output cannot be written. That is no fault of the inputs, so none is named in front of it."""


class PluginError(InputError):
    """A plugin has broken a promise of its interface."""


class ShortReadoutError(InputError):
    """A shot cannot get to kmax in time. Before a design, a duration that can is put in front of the remedy."""


class LimitError(SparklingError):
    """A trajectory or sequence breaks a limit. Exit status 1."""


class SparklingWarning(UserWarning):
    """The job goes on, but perhaps not as the user meant."""


def warn(message: str) -> None:
    """Give a `SparklingWarning`, at the user's own line of code."""
    callers = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(sys._getframe()))
    level = next((n for n, name in enumerate(callers, 1) if not name.startswith("sparkling_")), 1)
    note_doubt(message)
    warnings.warn(message, SparklingWarning, stacklevel=level)


def note_doubt(message: str) -> None:
    if (doubts := _doubts.get()) is not None and message not in doubts:
        doubts.append(message)


@contextmanager
def noting_doubts() -> Iterator[list[str]]:
    """Yield a list that gets this thread's warnings, each once. They are given all the same."""
    token = _doubts.set(doubts := list[str]())
    try:
        yield doubts
    finally:
        _doubts.reset(token)


def _note_if_warning(record: logging.LogRecord) -> bool:
    if record.levelno >= logging.WARNING:
        note_doubt(record.getMessage())
    return True


log.addFilter(_note_if_warning)


@contextmanager
def error_context(source: object) -> Iterator[None]:
    """Name a file as the source of any `InputError` that is raised inside this context.

    Args:
        source: A path, or anything else whose text names the input.
    """
    try:
        yield
    except InputError as error:
        if not isinstance(error, OutputError) and error.sources[:1] != (str(source),):
            error.sources = (str(source), *error.sources)
        raise


def import_extra(module: str, package: str) -> ModuleType:
    """Import an optional dependency.

    Args:
        module: Its name for `import`.
        package: Its name for `pip install`.

    Raises:
        InputError: If it cannot be imported. The message has the command that installs it.
    """
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(f"{module} is missing ({error}):", remedy=f"pip install '{package}'") from error
