"""Help in which options and commands stand under headings."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Protocol, TypeVar

import click

F = TypeVar("F", bound=Callable[..., Any])


class Declare(Protocol):
    """`click.option`, or one like it."""

    def __call__(self, *names: str, **settings: Any) -> Callable[[F], F]: ...


class _Option(click.Option):
    def __init__(self, names: Sequence[str], *, heading: str, **settings: Any) -> None:
        super().__init__(names, **settings)
        self.heading = heading


def under(heading: str) -> Declare:
    """Return a `click.option` whose options have that heading in a `LongCommand`."""
    return partial(click.option, cls=_Option, heading=heading)


class LongCommand(click.Command):
    """Lists its usual options, which have no heading, and then each heading as it first occurs."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {"Options": []}
        for option in self.get_params(ctx):
            if isinstance(option, click.Option) and (row := option.get_help_record(ctx)):
                sections.setdefault(option.heading if isinstance(option, _Option) else "Options", []).append(row)
        _write(sections, formatter)


class LongGroup(click.Group):
    """Lists its commands as `headings` names them."""

    def __init__(self, *args: Any, headings: Mapping[str, Sequence[str]], **settings: Any) -> None:
        super().__init__(*args, **settings)
        self._headings = headings

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, self.commands))
        room = formatter.width - width - 4
        rows = {name: (name.ljust(width), each.get_short_help_str(room)) for name, each in self.commands.items()}
        _write({heading: [rows[name] for name in names] for heading, names in self._headings.items()}, formatter)


def _write(sections: Mapping[str, Sequence[tuple[str, str]]], formatter: click.HelpFormatter) -> None:
    for heading, rows in sections.items():
        with formatter.section(heading):
            formatter.write_dl(rows)
