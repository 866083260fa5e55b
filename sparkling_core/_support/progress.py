"""Telling the caller how far a design or a reconstruction has come."""

import threading
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Progress:
    """How far a design or a reconstruction has come. A `progress` callback gets one after every step."""

    #: What is being worked on, such as the name of a `Task`.
    task: str
    #: The current level of the descent, from 1 for the coarsest; in a reconstruction, the current image.
    level: int
    #: How many of those there are.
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
