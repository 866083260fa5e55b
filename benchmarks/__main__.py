"""Runs the benchmarks, and writes their tables."""

import importlib
import platform
import re
import sys
from pathlib import Path

import click

from benchmarks.measure import Table
from sparkling_core import InputError
from sparkling_core._support.threads import thread_count

NAMES = (
    "projector",
    "forces",
    "scaling",
    "published",
    "quality",
    "safety",
    "corrections",
    "series",
    "motion",
    "activation",
    "memory",
    "presets",
    "volume",
    "recon",
    "starts",
    "choices",
    "centre",
    "coils",
    "densities",
    "comparisons",
    "cartesian",
)
#: The page of the manual that holds the tables.
PAGE = "benchmarks.md"


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(NAMES))
@click.option("--data", type=click.Path(exists=True, path_type=Path), envvar="SPARKLING_DATA", help="The public data.")
@click.option(
    "--write",
    type=click.Path(exists=True, path_type=Path),
    help="The page whose tables to replace, or the folder of the manual.",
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
            if write is not None and not _replace(write / PAGE if write.is_dir() else write, table):
                print(f"{table.title!r} is not written: the page lacks that heading.", file=sys.stderr)


def _replace(page: Path, table: Table) -> bool:
    """Replace the heading, method and table of the section with that title, if there is one. What follows stays."""
    section = rf"^(#*)## {re.escape(table.title)}\n(?:(?!#|\|).*\n)*(?:\|.*\n)*\n?"
    text = page.read_text(encoding="utf-8") if page.is_file() else ""
    text, count = re.subn(section, lambda found: f"{found[1]}{table.markdown()}\n\n", text, count=1, flags=re.MULTILINE)
    if count:
        page.write_text(text.rstrip() + "\n", encoding="utf-8")
    return bool(count)


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return found[1] if found else platform.processor()


main()
