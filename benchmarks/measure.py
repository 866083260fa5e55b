"""What every benchmark uses."""

import os
import sys
import tempfile
import textwrap
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import count, takewhile
from typing import NamedTuple, TypeVar

import psutil

from sparkling_core import FloatArray

T = TypeVar("T")


@dataclass(frozen=True)
class Table:
    """A benchmark's result. `method` says in a sentence or two what was measured."""

    title: str
    method: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    def markdown(self) -> str:
        header, *rows = (f"| {' | '.join(row)} |" for row in (self.header, *self.rows))
        method = textwrap.fill(self.method, 120, break_on_hyphens=False)
        return "\n".join([f"## {self.title}", "", method, "", header, "|---" * len(self.header) + "|", *rows])


class Cost(NamedTuple):
    seconds: float
    #: The peak of the resident memory of a process and its children together.
    gb: float


def command(*arguments: object, **environment: str) -> Cost:
    """Run `sparkling` in a fresh process."""
    environment = {**os.environ, **environment, "PYTHONDONTWRITEBYTECODE": ""}  # An installed package has bytecode.
    words, peak = [sys.executable, "-P", "-m", "sparkling_tools", *map(str, arguments)], 0
    with tempfile.TemporaryFile() as said:
        start, process = time.perf_counter(), psutil.Popen(words, env=environment, stdout=said, stderr=said)
        family: list[psutil.Process] = [process]
        for tick in takewhile(lambda _: process.poll() is None, count()):
            with suppress(psutil.Error):
                if tick % 50 == 0:  # Finding them is slow enough to take a share of a core.
                    family = [process, *process.children()]
                if tick % 4 == 0:
                    peak = max(peak, sum(each.memory_info().rss for each in family))
            time.sleep(0.02)
        seconds = time.perf_counter() - start
        if process.returncode:
            said.seek(0)
            raise RuntimeError(f"{' '.join(words)} has failed:\n{said.read().decode(errors='replace')}")
    return Cost(seconds, peak / 1e9)


def misfit(found: FloatArray, truth: FloatArray) -> FloatArray:
    """Return what is left of `found` less `truth`, after the scale that fits them best."""
    return found * float((found * truth).sum() / (found**2).sum()) - truth


def timed(work: Callable[[], T], repeats: int = 1) -> tuple[float, T]:
    """Return the shortest time of `repeats` calls, in seconds, and the last result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result
