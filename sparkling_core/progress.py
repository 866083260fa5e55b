"""Telling the caller how far a design or a reconstruction has come."""

import threading
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Progress:
    """One step has been taken. Levels count from 1, coarsest first; in a reconstruction they are its images."""

    task: str
    level: int
    levels: int
    #: The share of all the work that is done, from 0 to 1.
    fraction: float


ProgressCallback = Callable[[Progress], None]


class Meter:
    """Adds up work from several threads, and calls back from one at a time."""

    def __init__(self, total: float, callback: ProgressCallback | None) -> None:
        self._total, self._done, self._callback = total, 0.0, callback
        self._lock = threading.Lock()

    def advance(self, work: float, task: str, level: int, levels: int) -> None:
        with self._lock:
            self._done += work
            if self._callback:
                self._callback(Progress(task, level, levels, min(self._done / self._total, 1.0)))
