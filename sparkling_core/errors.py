"""What can go wrong, and the exit status that the command line gives for it."""

import importlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from sparkling_core._support.spelling import nearest


class SparklingError(Exception):
    """Base of every error that this package raises on purpose."""

    #: Where `run` has saved the design, if only its sequence failed.
    kept: Path | None = None


class InputError(SparklingError):
    """A protocol, profile, file or argument cannot be used. Exit status 2."""


class OutputError(InputError):
    """An output cannot be written. That is no fault of the inputs, so none is named in front of it."""


class LimitError(SparklingError):
    """A trajectory or sequence breaks a limit. Exit status 1."""


class SparklingWarning(UserWarning):
    """The job goes on, but perhaps not as the user meant."""


def suggest(word: str, known: Iterable[str]) -> str:
    """Return a sentence for an error message about an unknown word.

    Args:
        word: What the user typed.
        known: The words that would do.

    Returns:
        "Did you mean …?" if one of them was probably meant, and otherwise a list of all.
    """
    choices = sorted(known)
    if meant := nearest(word, choices):
        return f"Did you mean {meant}?"
    return f"Choose from: {', '.join(choices)}." if choices else "There are none to choose from."


@contextmanager
def blaming(source: object) -> Iterator[None]:
    """Put the name of a file in front of any `InputError` that is raised inside this context.

    Args:
        source: A path, or anything else whose text names the input.
    """
    try:
        yield
    except InputError as error:
        if isinstance(error, OutputError) or str(error).startswith(f"{source}: "):
            raise
        raise InputError(f"{source}: {error}") from error


def import_extra(module: str, package: str) -> ModuleType:
    """Import an optional dependency.

    Args:
        module: Its name for `import`.
        package: Its name for `pip install`.

    Returns:
        The module.

    Raises:
        InputError: If it cannot be imported. The message has the command that installs it.
    """
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(f"{module} is missing ({error}): pip install '{package}'") from error
