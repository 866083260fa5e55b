"""The group of all commands: how their errors, warnings and texts reach the user."""

import io
import logging
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import click

from sparkling_tools.cli.headings import LongGroup

LIMIT_BROKEN, BAD_INPUT, INTERRUPTED = 1, 2, 130
#: The arguments that no option is named after: the flag, and that for False.
_RENAMED = {
    "check_counters": ("", "--ignore-counters"),
    "check_dwell": ("", "--ignore-dwell"),
    "check_signature": ("", "--ignore-signature"),
    "gradient_errors": ("--girf", ""),
    "response": ("--girf", ""),
}


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say("Warning: " * (record.levelno >= logging.WARNING) + record.getMessage())


class Commands(LongGroup):
    """Turns our errors into a message and an exit status. Any other error is a bug, and keeps its traceback.

    While a command runs, the library's messages name its flags, and not Python's arguments.
    """

    def main(self, *args: Any, **options: Any) -> Any:
        for stream in (sys.stdout, sys.stderr):  # A code page such as Windows' 1252 has no λ.
            if isinstance(stream, io.TextIOWrapper) and stream.errors == "strict":
                stream.reconfigure(errors="replace")
        return super().main(*args, **options)

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, typed = super().resolve_command(ctx, args)
        if not {*ctx.help_option_names} & {*typed}:  # Help does not wait for the library to load.
            from sparkling_core._support.arguments import INTERFACE

            INTERFACE.spell = Flags([command or self, self])
            ctx.call_on_close(lambda: setattr(INTERFACE, "spell", None))
        return name, command, typed

    def invoke(self, ctx: click.Context) -> Any:
        logger, notices = logging.getLogger("sparkling"), _Notices()
        logger.setLevel(logging.INFO)
        logger.addHandler(notices)
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("default", category=UserWarning)
                # Python forgets what it has shown whenever a filter changes.
                say_once = cache(say)
                warnings.showwarning = lambda message, *_, **__: say_once(f"Warning: {message}")
                return super().invoke(ctx)
        except KeyboardInterrupt:
            say("Interrupted. A design, a sweep or a reconstruction goes on from what is finished with --resume.")
            ctx.exit(INTERRUPTED)
        except MemoryError as error:
            say(f"Error: the memory has run out. {error}".strip())
            say("Allow it more, or use fewer coils (--virtual-coils, --coils), fewer threads or a smaller matrix.")
            ctx.exit(BAD_INPUT)
        except (click.ClickException, click.exceptions.Exit):
            raise
        except Exception as error:
            from sparkling_core import LimitError, SparklingError

            if not isinstance(error, SparklingError):
                raise
            say(f"Error: {error}")
            ctx.exit(LIMIT_BROKEN if isinstance(error, LimitError) else BAD_INPUT)
        finally:
            logger.removeHandler(notices)


def say(message: str) -> None:
    """Write to stderr as it is now, which under a progress bar is the bar's own."""
    print(printable(message), file=sys.stderr)


def printable(text: str) -> str:
    """Keep the control characters in a user's text from steering the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def print_or_write(text: str, output: Path | None, *, force: bool) -> None:
    """Print a file's text as UTF-8, so that a shell can redirect it, or else write it."""
    from sparkling_core._support.staging import write_text

    if output is None:
        click.echo(text.encode(errors="replace"), nl=False)
    else:
        write_text(output, text, force=force)
        click.echo(f"Wrote {output}")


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
