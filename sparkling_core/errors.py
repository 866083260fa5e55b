"""What can go wrong, and the exit status that the command line gives for it."""

import difflib
import importlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import ModuleType


class SparklingError(Exception):
    """Base of every error that this package raises on purpose."""


class InputError(SparklingError):
    """A protocol, profile, file or argument cannot be used. Exit status 2."""


class LimitError(SparklingError):
    """A trajectory or sequence breaks a limit. Exit status 1."""


class SparklingWarning(UserWarning):
    """The job goes on, but perhaps not as the user meant."""


def suggest(word: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known word, or else all of them."""
    choices = sorted(known)
    nearest = difflib.get_close_matches(word, choices, n=1)
    nearest = nearest or [choice for choice in choices if choice.startswith(word)]
    if nearest:
        return f"Did you mean {nearest[0]}?"
    return f"Choose from: {', '.join(choices)}." if choices else "There are none to choose from."


@contextmanager
def blaming(source: object) -> Iterator[None]:
    """Put the name of a file in front of any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(f"{source}: "):
            raise
        raise InputError(f"{source}: {error}") from error


def import_extra(module: str, package: str) -> ModuleType:
    """Import an optional dependency, or say which `package` to install."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(f"{module} is missing ({error}): pip install '{package}'") from error
