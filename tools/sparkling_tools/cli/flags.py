"""The library's arguments in the words of the command line."""

from collections.abc import Iterable, Iterator, Mapping

import click

#: The arguments that no option is named after: the flag, and that for False.
_RENAMED = {
    "check_counters": ("", "--ignore-counters"),
    "check_dwell": ("", "--ignore-dwell"),
    "check_signature": ("", "--ignore-signature"),
    "gradient_errors": ("--girf", ""),
    "response": ("--girf", ""),
}


class Flags:
    """Spells an argument as its flag. Of the `commands`, the running one comes first: a message may name another."""

    def __init__(self, commands: Iterable[click.Command]) -> None:
        self._flags = dict(_RENAMED)
        for option in _options(commands):
            for name in (option.name or "", option.opts[-1].removeprefix("--").replace("-", "_")):
                self._flags.setdefault(name, (option.opts[-1], next(iter(option.secondary_opts), "")))

    def __call__(self, name: str, value: object) -> str | None:
        flag, negation = self._flags.get(name, ("", ""))
        if value is False:
            return negation or None
        return (flag if value is True or value is ... else flag and f"{flag} {_typed(value)}") or None


def _typed(value: object) -> str:
    if isinstance(value, Mapping):
        return " ".join(f"{key}={_typed(part)}" for key, part in value.items())
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else "none" if value is None else str(value)


def _options(commands: Iterable[click.Command]) -> Iterator[click.Option]:
    for command in commands:
        yield from (parameter for parameter in command.params if isinstance(parameter, click.Option))
        if isinstance(command, click.Group):
            yield from _options(command.commands.values())
