"""Progress on stderr, and results on stdout. Users' text is never read as markup."""

import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from rich import box, progress
from rich.console import Console
from rich.table import Table
from rich.text import Text

from sparkling_core import Progress, Trajectory, Verdict
from sparkling_core.progress import ProgressCallback
from sparkling_core.verdict import Status
from sparkling_tools.cli.frame import printable, say
from sparkling_tools.report.advice import advice
from sparkling_tools.report.summary import Summary

_STYLES = {"passed": "green", "failed": "bold red", "warning": "yellow", "not checked": "dim"}
#: Where there is no terminal for a bar, a line is written this often.
_LOG_EVERY_S = 10
_WIDE_COLUMNS = 140


def console() -> Console:
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # A console that has no µ should still get the result.
    return Console(markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else 200)


@contextmanager
def progress_bar() -> Iterator[ProgressCallback]:
    """Yield a callback that shows the level and the time left."""
    stderr, started = Console(stderr=True), time.monotonic()
    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
    )
    logged = started
    with progress.Progress(
        *columns, console=stderr, transient=True, redirect_stdout=False, disable=not stderr.is_terminal
    ) as bar:
        row = bar.add_task("Preparing", total=None)

        def show(state: Progress) -> None:
            nonlocal logged
            doing = f"Designing {state.task}, level {state.level} of {state.levels}"
            bar.update(
                row,
                description=doing if state.fraction < 1 else "Finishing, writing and checking",
                completed=state.fraction,
                total=1,
            )
            if not stderr.is_terminal and (now := time.monotonic()) > logged + _LOG_EVERY_S:
                logged, left = now, (now - started) * (1 / state.fraction - 1)
                say(f"{doing}: {state.fraction:.0%} done, about {left:.0f} s left")

        yield show


def table(*columns: str) -> Table:
    return Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, show_header=any(columns))


def add_row(to: Table, *cells: str | Text) -> None:
    to.add_row(*(Text(printable(cell)) if isinstance(cell, str) else cell for cell in cells))


def show_verdict(verdict: Verdict) -> None:
    """On a narrow terminal, places and notes go below the table."""
    out = console()
    wide = out.width >= _WIDE_COLUMNS
    rows, remarks = table("check", "result", "worst", "limit", "margin", *["where", "note"] * wide), table("", "")
    for finding in verdict.findings:
        status, details = Text(finding.status, _STYLES[finding.status]), [str(finding.where), finding.note]
        add_row(rows, finding.name, status, *finding.figures(), *details * wide)
        if any(details) and not wide:
            add_row(remarks, finding.name, "; ".join(filter(None, details)))
    out.print(rows, *(["", remarks] if remarks.row_count else []), "", _conclusion(verdict), sep="\n")


def show_summary(trajectory: Trajectory, verdict: Verdict, paths: Iterable[Path], *, read_back: bool) -> None:
    """Without `read_back`, the verdict is on the trajectory in memory, and says nothing of the files."""
    protocol, rows = trajectory.protocol, table("", "")
    for name, text in Summary.of_checked(trajectory, verdict).rows().items():
        add_row(rows, name, text)
    norm = ", per axis: do not rotate the FOV" if protocol.limits.per_axis else ""
    for finding in verdict.findings:
        if finding.name in ("gradient", "slew", "PNS", "cardiac stimulation") and finding.value is not None:
            text = f"{finding.value:.1f} of {finding.limit:g} {finding.unit}"
            add_row(rows, f"Peak {finding.name}", text if finding.unit == "%" else text + norm)
    if read_back:
        add_row(rows, "Checks" if verdict.measured else "Readouts alone", _conclusion(verdict))
    else:
        add_row(rows, "Readouts alone", "Within the limits. No file was read back.")
    for line in advice(protocol) if verdict.measured else ():
        add_row(rows, "On a head", line)
    add_row(rows, "Wrote", "\n".join(map(str, paths)))
    console().print(rows)
    for finding in verdict.findings:
        if finding.status == "warning":
            say(f"Warning: {finding}")


def _conclusion(verdict: Verdict) -> Text:
    text = Text("Passed.", _STYLES["passed"]) if verdict.passed else Text("FAILED.", _STYLES["failed"])
    headings: dict[Status, str] = {"failed": "Broken", "warning": "Warnings", "not checked": "Not checked"}
    for status, heading in headings.items():
        if names := verdict.named(status):
            text.append(f" {heading}: {'; '.join(names)}.", "default not bold")
    return text
