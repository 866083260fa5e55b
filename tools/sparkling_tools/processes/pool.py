"""Processes that share the writing, checking and drawing of a run, which Python's threads cannot do side by side.

They are plain subprocesses that exchange pickles with the run through their pipes, so a user's script needs no guard
around its main part. The run takes tasks too, and all of them if the others cannot start, or are lost.
"""

import os
import pickle
import subprocess
import sys
import threading
import warnings
from bisect import insort
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Self, TypeVar

from sparkling_core import Registry
from sparkling_sequences.timeline.scan import Scan

R = TypeVar("R")


@dataclass(eq=False)
class _Task:
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    spare: bool
    #: Once it is done: what it returned, what it raised, and its warnings.
    outcome: tuple[Any, Exception | None, list[Warning]] | None = None


class Crew:
    """Runs `function(scan, registry, *arguments)` for the scan of `begin`. Leaving the block ends its processes."""

    def __init__(self, registry: Registry) -> None:
        self._registry, self._changed, self._closed = registry, threading.Condition(), False
        self._waiting, self._processes = list[_Task](), list[subprocess.Popen[bytes]]()
        self._threads, self._begun = list[threading.Thread](), False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.dismiss()

    def hire(self, count: int) -> None:
        """Have that many processes. They import what they need while the caller goes on."""
        command = [sys.executable, "-P", "-m", f"{__package__}.worker"]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
        with suppress(OSError):
            while len(self._processes) < count and sys.executable and not hasattr(sys, "frozen"):
                process = subprocess.Popen(
                    command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment, start_new_session=True
                )
                self._processes.append(process)

    def begin(self, scan: Scan, saved: Path) -> None:
        """The processes read the scan's trajectory from `saved`."""
        self._scan = scan
        self._threads = [threading.Thread(target=self._serve, args=(each, saved)) for each in self._processes]
        for thread in self._threads:
            thread.start()

    def submit(self, function: Callable[..., R], *arguments: Any, spare: bool = False) -> Callable[[], R]:
        """Queue a task, and return the function that waits for its result. A `spare` one gives way to all others."""
        task = _Task(function, arguments, spare)
        self._queue(task)
        return partial(self._result, task)

    def dismiss(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        for process in self._processes:
            process.kill()
        while self._threads:
            self._threads.pop().join()
        while self._processes:
            with suppress(OSError), self._processes.pop():
                pass  # That closes its pipes, and waits for it.

    def _queue(self, task: _Task) -> None:
        with self._changed:
            insort(self._waiting, task, key=lambda each: each.spare)
            self._begun |= not task.spare
            self._changed.notify_all()

    def _result(self, task: _Task) -> Any:
        """Meanwhile take other tasks, but no spare one that would hold up what comes after this."""
        while task.outcome is None:
            with self._changed:
                self._changed.wait_for(lambda: task.outcome or any(t.spare <= task.spare for t in self._waiting))
                if task.outcome is not None:
                    break
                self._waiting.remove(taken := task if task in self._waiting else self._waiting[0])
            try:
                taken.outcome = taken.function(self._scan, self._registry, *taken.arguments), None, []
            except Exception as error:
                taken.outcome = None, error, []
        result, raised, warned = task.outcome
        for warning in warned:
            warnings.warn(warning, stacklevel=2)
        if raised is not None:
            raise raised
        return result

    def _serve(self, process: subprocess.Popen[bytes], saved: Path) -> None:
        assert process.stdin is not None
        assert process.stdout is not None
        while True:
            with self._changed:
                # The files come first, so a process does not start with a figure.
                self._changed.wait_for(lambda: self._closed or (self._waiting and self._begun))
                if self._closed:
                    return None
                task = self._waiting.pop(0)
            try:
                process.stdin.write(pickle.dumps((saved, self._registry.origins, task.function, task.arguments)))
                process.stdin.flush()
                outcome = pickle.load(process.stdout)
            except Exception:  # It has died, or has other plugins.
                return self._queue(task)
            with self._changed:
                task.outcome = outcome
                self._changed.notify_all()
