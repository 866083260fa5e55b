"""A pool of processes in which the caller works too, and does whatever they fail to do.

They are plain subprocesses that exchange pickles through their pipes. Unlike those of a `ProcessPoolExecutor`, they do
not import a user's script, end when the run is killed, and take no call ahead of time that the run could make sooner.
"""

import os
import pickle
import subprocess
import sys
import threading
import warnings
from bisect import insort
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from sparkling_core import Registry
from sparkling_core._support.arguments import INTERFACE
from sparkling_sequences.export.scan import Scan


@dataclass(eq=False)
class _Call:
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    spare: bool
    #: Whoever holds it is making the call.
    lock: threading.Lock = field(default_factory=threading.Lock)
    #: Once it is made: what it returned, and its warnings.
    outcome: Any = None

    def attempt(self, make: Callable[["_Call"], Any], *, wait: bool = False) -> None:
        if self.lock.acquire(wait):
            try:
                self.outcome = self.outcome or make(self)
            finally:
                self.lock.release()


class Pool:
    """Calls `function(scan, registry, *arguments)` for the scan of `share`."""

    def __init__(self, registry: Registry) -> None:
        self._registry, self._calls = registry, list[_Call]()
        #: Each with the thread that feeds it.
        self._processes: dict[subprocess.Popen[bytes], ThreadPoolExecutor] = {}

    def start(self, count: int) -> None:
        """Have that many processes, if they can start. They import what they need while the caller goes on."""
        command = [sys.executable, "-P", "-m", f"{__package__}.worker"]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
        with suppress(OSError):
            while len(self._processes) < count and sys.executable and not hasattr(sys, "frozen"):
                process = subprocess.Popen(
                    command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment, start_new_session=True
                )
                self._processes[process] = ThreadPoolExecutor(1)

    def share(self, scan: Scan, saved: Path) -> None:
        """The processes read the scan's trajectory from `saved`."""
        self._scan, self._context = scan, (self._registry.origins, INTERFACE.spell, saved)

    def submit(self, function: Callable[..., Any], *arguments: Any, spare: bool = False) -> Callable[[], Any]:
        """Queue a call, and return the function that waits for its result. A `spare` one only follows the others."""
        insort(self._calls, call := _Call(function, arguments, spare), key=lambda each: each.spare)
        for process, thread in () if spare else self._processes.items():
            thread.submit(self._feed, process)
        return partial(self._result, call)

    def close(self) -> None:
        """End the processes at once."""
        while self._processes:
            process, thread = self._processes.popitem()
            with suppress(OSError), process, thread:  # Leaving waits for both, and closes the pipes.
                process.kill()

    def _result(self, call: _Call) -> Any:
        """While a process has it, make other calls. Spare ones are left to the processes, which have the imports."""
        for process, thread in self._processes.items() if call.spare else ():
            wait([thread.submit(self._feed, process)])
        call.attempt(self._here)
        for other in self._calls:
            if call.outcome is None and not other.spare:
                with suppress(Exception):  # It is raised again when its own result is asked for.
                    other.attempt(self._here)
        call.attempt(self._here, wait=True)
        result, warned = call.outcome
        for warning in warned:
            warnings.warn(warning, stacklevel=2)
        return result

    def _here(self, call: _Call) -> Any:
        return call.function(self._scan, self._registry, *call.arguments), []

    def _feed(self, process: Any) -> None:
        def there(call: _Call) -> Any:
            process.stdin.write(pickle.dumps((*self._context, call.function, call.arguments)))
            process.stdin.flush()
            return pickle.load(process.stdout)

        try:
            while call := next((each for each in self._calls if not (each.outcome or each.lock.locked())), None):
                call.attempt(there)
        except Exception:  # It has ended, or its reply cannot be read. It gets no further call.
            process.stdin.close()
