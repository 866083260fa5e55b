"""Runs the benchmarks, and writes their tables."""

import importlib
import platform
import re
import sys
from pathlib import Path

import click

from benchmarks.measure import Table
from sparkling_core import InputError
from sparkling_core.threads import thread_count

NAMES = (
    "projector",
    "forces",
    "scaling",
    "published",
    "quality",
    "safety",
    "corrections",
    "presets",
    "volume",
    "recon",
    "choices",
    "comparisons",
)


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(NAMES))
@click.option("--data", type=click.Path(exists=True, path_type=Path), envvar="SPARKLING_DATA", help="The public data.")
@click.option(
    "--write",
    type=click.Path(exists=True, path_type=Path),
    help="A page, or a folder of pages, whose tables to replace.",
)
def main(names: tuple[str, ...], data: Path | None, write: Path | None) -> None:
    """Run the benchmarks NAMES, by default all. Nothing else should run on the machine meanwhile."""
    print(f"{_processor()}, {thread_count()} threads, Python {platform.python_version()}\n")
    for name in names or NAMES:
        try:
            tables: list[Table] = importlib.import_module(f"{__package__}.{name}").benchmark(data)
        except InputError as error:
            print(f"{name} is skipped: {error}", file=sys.stderr)
            continue
        for table in tables:
            print(table.markdown(), end="\n\n", flush=True)
            for page in [] if write is None else sorted(write.glob("*.md")) if write.is_dir() else [write]:
                page.write_text(_replaced(page.read_text(encoding="utf-8"), table), encoding="utf-8")


def _replaced(page: str, table: Table) -> str:
    """Replace the heading, method and table of the section with that title. What follows the table stays."""
    section = rf"^(#*)## {re.escape(table.title)}\n(?:(?!#|\|).*\n)*(?:\|.*\n)*\n?"
    replaced = re.sub(section, lambda found: f"{found[1]}{table.markdown()}\n\n", page, count=1, flags=re.MULTILINE)
    return replaced.rstrip() + "\n"


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return found[1] if found else platform.processor()


main()
