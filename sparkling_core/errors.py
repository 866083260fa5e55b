"""What can go wrong, and the exit status that the command line gives for it."""

import importlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import ModuleType

from sparkling_core.spelling import nearest


class SparklingError(Exception):
    """Base of every error that this package raises on purpose."""


class InputError(SparklingError):
    """A protocol, profile, file or argument cannot be used. Exit status 2."""


class OutputError(InputError):
    """An output cannot be written. That is no fault of the inputs, so none is named in front of it."""


class LimitError(SparklingError):
    """A trajectory or sequence breaks a limit. Exit status 1."""


class SparklingWarning(UserWarning):
    """The job goes on, but perhaps not as the user meant."""


def suggest(word: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the known word that was probably meant, or else all of them."""
    choices = sorted(known)
    if meant := nearest(word, choices):
        return f"Did you mean {meant}?"
    return f"Choose from: {', '.join(choices)}." if choices else "There are none to choose from."


@contextmanager
def blaming(source: object) -> Iterator[None]:
    """Put the name of a file in front of any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        if isinstance(error, OutputError) or str(error).startswith(f"{source}: "):
            raise
        raise InputError(f"{source}: {error}") from error


def import_extra(module: str, package: str) -> ModuleType:
    """Import an optional dependency, or say which `package` to install."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(f"{module} is missing ({error}): pip install '{package}'") from error
