"""The reconstructions, which take turns, since each uses all cores and much of the memory."""

import json
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO

from sparkling_core import InputError
from sparkling_core._support.arguments import INTERFACE, argument
from sparkling_imaging.recon.settings import ReconSettings


class Queue:
    """Has `worker` reconstruct stored scans, for the runs in a folder."""

    def __init__(self, folder: Path, settings: ReconSettings, max_queue: int, max_recon_s: float) -> None:
        self._folder, self._settings, self._max_queue, self._max_recon_s = folder, settings, max_queue, max_recon_s
        self._places, self._turn = threading.Semaphore(max_queue), threading.Lock()
        #: Once it is set, every reconstruction ends at once.
        self.stopping = threading.Event()

    def reconstruct(self, raw: Path, derive: Sequence[str], replies: IO[bytes]) -> list[tuple[int, str]]:
        """Wait for the scan's turn, and return the level and text of each note. `replies` then has the images."""
        if not self._places.acquire(blocking=False):
            raise InputError(f"the queue is full, at {argument('max_queue', self._max_queue)}.")
        try:
            with self._turn:
                self._run(pickle.dumps((INTERFACE.spell, raw, self._folder, self._settings, derive)), replies)
        finally:
            self._places.release()
        replies.seek(0)
        return [(level, text) for level, text in json.loads(replies.readline())]

    def _run(self, request: bytes, replies: IO[bytes]) -> None:
        command, deadline = [sys.executable, "-P", "-m", f"{__package__}.worker"], time.monotonic() + self._max_recon_s
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        with subprocess.Popen(
            command, bufsize=0, stdin=subprocess.PIPE, stdout=replies, env=environment, start_new_session=True
        ) as process:
            assert process.stdin
            with suppress(BrokenPipeError):
                process.stdin.write(request)
            while process.poll() is None and time.monotonic() < deadline and not self.stopping.wait(0.05):
                pass
            status = process.poll()
            process.kill()
        if status is None and self.stopping.is_set():
            raise InputError("the server was stopped.")
        if status is None:
            raise InputError(f"the reconstruction took longer than {argument('max_recon_s', self._max_recon_s)}.")
        if status:
            raise InputError(f"the reconstruction has crashed, or was killed for lack of memory (status {status}).")
