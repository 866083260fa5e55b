"""Naming an argument of a public function in a message, and saying which one will not do."""

import functools
import inspect
import os
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, ParamSpec, TypeVar, Union, get_args, get_origin

from sparkling_core.errors import InputError

P = ParamSpec("P")
T = TypeVar("T")

_WHENCE = {
    "Protocol": " `Protocol(keys)` and `Protocol.load` give one.",
    "Trajectory": " `design` and `Trajectory.load` give one, and `project` makes one from an array.",
    "Registry": " `Registry(MyPlugin)` gives one.",
    "Hardware": " `protocol.hardware` and `Registry().hardware(name)` give one.",
}


@dataclass
class Interface:
    """How the user sets arguments, if not in Python. The command line says so while a command runs."""

    #: Returns the words for a name and a value, or None if it has none. Other processes can be sent it.
    spell: Callable[[str, object], str | None] | None = None


INTERFACE = Interface()


def argument(name: str, value: object = ..., *, of: str = "") -> str:
    """Name an argument in a message, as the user would type it: `force=True` in Python, and --force in a shell.

    Args:
        name: Its name in Python.
        value: What to set it to. Default: that is left open.
        of: The class that takes it, if the function that the user has called does not.
    """
    if INTERFACE.spell and (words := INTERFACE.spell(name, value)):
        return words
    text = "..." * bool(of) if value is ... else repr(value).replace("'", '"')
    return f"`{of}({name}={text})`" if of else f"`{name}={text}`"


def is_count(value: object, least: int = 1) -> bool:
    """Return whether the value is a whole number, of Python or NumPy, that is `least` or more."""
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least


def require_count(name: str, value: object) -> None:
    if not is_count(value):
        raise InputError(f"{name} = {value!r:.40} will not do: it should be a whole number above 0.")


def naming_wrong_types(function: Callable[P, T]) -> Callable[P, T]:
    """Raise an `InputError` in place of the error that an argument of the wrong type causes further in.

    Types are looked at only after a failure, so whatever works is still taken.
    """

    @functools.wraps(function)
    def explained(*positional: P.args, **named: P.kwargs) -> T:
        try:
            return function(*positional, **named)
        except (AttributeError, TypeError) as error:
            signature = inspect.signature(function)
            # The names and the values need not fit: then Python's own error says so.
            for name, value in (dict(zip(signature.parameters, positional, strict=False)) | named).items():
                if name in signature.parameters and (wanted := _wanted(value, signature.parameters[name].annotation)):
                    message = f"`{name}` should be a {' or '.join(wanted)}, and its type is {type(value).__name__}."
                    raise InputError(message + _WHENCE.get(wanted[0], "")) from error
            raise

    return explained


def _wanted(value: object, annotation: Any) -> list[str]:
    """Return the types that would do, if they are ours or a path, and the value has none of them."""
    members = get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)
    kinds = [get_origin(member) or member for member in members]
    if not all(isinstance(kind, type) for kind in kinds):
        return []
    if not any(kind is Path or kind.__module__.startswith("sparkling_") for kind in kinds):
        return []
    fits = isinstance(value, tuple(os.PathLike if kind is Path else kind for kind in kinds))
    return [] if fits else [kind.__name__ for kind in kinds if kind is not NoneType]
