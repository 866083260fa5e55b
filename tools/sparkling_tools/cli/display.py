"""Progress on stderr, and results on stdout. Users' text is never read as markup."""

import sys
import textwrap
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from rich import box, progress
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from sparkling_core import Progress, Trajectory, Verdict
from sparkling_core._support.progress import ProgressCallback
from sparkling_core.values.verdict import Status
from sparkling_tools.cli.group import printable, say
from sparkling_tools.report.advice import advice
from sparkling_tools.summary import COLUMNS, Summary
from sparkling_tools.text import details

_STYLES = {"passed": "green", "failed": "bold red", "warning": "yellow", "not checked": "dim"}
#: Where there is no terminal for a bar, a line is written this often, if it has changed.
_LOG_EVERY_S = 10
_WIDE_COLUMNS = 140
FOR_MATLAB = 'MATLAB Pulseq misreads its shapes: for that, set export.pulseq_version = "1.5".'


def console() -> Console:
    """Return a console that is as wide as the terminal, or has 80 columns for a file or a pipe."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # A console that has no µ should still get the result.
    return Console(markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else COLUMNS)


def _designing(state: Progress) -> str:
    doing = f"Designing {state.task}, level {state.level} of {state.levels}"
    return doing if state.fraction < 1 else "Finishing, writing and checking"


@dataclass
class _Pace:
    """The time left, at the pace since the work began to advance. What has come before is no guide to it."""

    fraction: float = 0.0
    #: The time and fraction at the start, and the time of the last advance.
    start: tuple[float, float] | None = None
    latest: float = 0.0

    def see(self, fraction: float) -> None:
        if self.start is None or fraction <= self.start[1]:
            self.start = time.monotonic(), fraction
        elif fraction > self.fraction:
            self.latest = time.monotonic()
        self.fraction = fraction

    def __str__(self) -> str:
        if self.start is None or not self.start[1] < self.fraction < 1:
            return ""
        left_s = (self.latest - self.start[0]) * (1 - self.fraction) / (self.fraction - self.start[1])
        left = f"{left_s:.0f} s" if left_s < 120 else f"{left_s / 60:.0f} min"
        return f": {self.fraction:.0%} done, about {left} left"


@contextmanager
def progress_bar(describe: Callable[[Progress], str] = _designing) -> Iterator[ProgressCallback]:
    """Yield a callback that shows what is being done and the time left: as a bar, or as lines in a log."""
    stderr, pace, ended = Console(stderr=True), _Pace(), threading.Event()
    columns = progress.BarColumn(), progress.TextColumn("{task.description}", markup=False)
    with progress.Progress(
        *columns, console=stderr, transient=True, redirect_stdout=False, disable=not stderr.is_terminal
    ) as bar:
        row = bar.add_task("Preparing", total=None)

        def show(state: Progress) -> None:
            pace.see(state.fraction)
            bar.update(row, description=printable(f"{describe(state)}{pace}"), completed=state.fraction, total=1)

        def log() -> None:
            said = ""
            while not (stderr.is_terminal or ended.wait(_LOG_EVERY_S)):
                if (line := bar.tasks[0].description) != said:
                    say(said := line)

        (logger := threading.Thread(target=log)).start()
        try:
            yield show
        finally:
            ended.set()
            logger.join()


def table(*columns: str) -> Table:
    """Return a table in which what does not fit goes on to the next line, and is never cut off.

    A protocol's key, as a heading, has its table on a line of its own.
    """
    folding = (Column(Text(printable(name).replace(".", ".\n")), overflow="fold") for name in columns)
    return Table(
        *folding, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True, show_header=any(columns)
    )


def add_row(to: Table, *cells: str | Text) -> None:
    to.add_row(*(Text(printable(cell)) if isinstance(cell, str) else cell for cell in cells))


def show_verdict(verdict: Verdict) -> None:
    """On a narrow terminal, places and notes go below the table."""
    out = console()
    wide = out.width >= _WIDE_COLUMNS
    rows, remarks = table("check", "result", "worst", "limit", "margin", *["where", "note"] * wide), table("", "")
    for finding in verdict.findings:
        status, remark = Text(finding.status, _STYLES[finding.status]), [str(finding.where), finding.note]
        add_row(rows, finding.name, status, *finding.figures(), *remark * wide)
        if any(remark) and not wide:
            add_row(remarks, finding.name, "; ".join(filter(None, remark)))
    out.print(rows, *(["", remarks] if remarks.row_count else []), "", _conclusion(verdict), sep="\n")


def show_summary(trajectory: Trajectory, verdict: Verdict, paths: Iterable[Path], *, read_back: bool) -> None:
    """Without `read_back`, the verdict is on the trajectory in memory, and says nothing of the files."""
    protocol, rows = trajectory.protocol, table("", "")
    for name, text in Summary.of_checked(trajectory, verdict).rows().items():
        add_row(rows, name, text)
    norm = ", per axis: do not rotate the FOV" if protocol.limits.per_axis else ""
    for finding in verdict.findings:
        if finding.name in ("gradient", "slew", "PNS", "cardiac stimulation") and finding.value is not None:
            text = f"{finding.value:.1f} of {finding.limit:.4g} {finding.unit}"
            add_row(rows, f"Peak {finding.name}", text if finding.unit == "%" else text + norm)
    if read_back:
        add_row(rows, "Checks" if verdict.measured else "Readouts alone", _conclusion(verdict))
    else:
        add_row(rows, "Readouts alone", "Within the limits. No file was read back.")
    if version := verdict.measured.get("pulseq_version"):
        add_row(rows, "Pulseq", version + f". {FOR_MATLAB}" * (version == "1.4.1"))
    for lack, remedy in advice(protocol, verdict.measured["modules"]).items() if verdict.measured else ():
        add_row(rows, "On a head", f"{lack}: {remedy}")
    (out := console()).print(rows)
    for path in paths:
        out.print(f"Wrote {printable(str(path))}", soft_wrap=True)  # A path stays whole, so that it can be copied.
    for finding in verdict.findings:
        if finding.status == "warning":
            say(textwrap.fill(f"Warning: {finding.name}: {details(finding)}", COLUMNS, subsequent_indent="  "))


def _conclusion(verdict: Verdict) -> Text:
    text = Text("Passed.", _STYLES["passed"]) if verdict.passed else Text("FAILED.", _STYLES["failed"])
    headings: dict[Status, str] = {"failed": "Broken", "warning": "Warnings", "not checked": "Not checked"}
    for status, heading in headings.items():
        if names := verdict.named(status):
            text.append(f" {heading}: {'; '.join(names)}.", "default not bold")
    return text
