"""Saving the shots after each level, or the images of a series, so that long work survives a kill."""

import hashlib
import json
import shutil
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparkling_core._support.arguments import argument
from sparkling_core._support.staging import SCRATCH_PREFIX, staged
from sparkling_core.errors import OutputError
from sparkling_core.trajectory import LevelHistory

_IDENTITY = "checkpoint.json"


class Checkpoints:
    """A folder with the latest finished level of each task. Without a folder, nothing is kept.

    Momentum and dual variables start afresh on every level, so the shots are the whole state.
    """

    def __init__(self, folder: Path | None = None, subject: str = "protocol") -> None:
        self._folder, self._subject = folder, subject

    def open(self, identity: dict[str, str], *, resume: bool) -> None:
        """Start afresh, or with `resume` accept the folder if it was written for the same `identity`."""
        if self._folder is None:
            return
        if resume and self.exist():
            if keys := self._differences(self._folder, identity):
                raise OutputError(
                    f"{self._folder} is the checkpoint of another {self._subject}: it differs in {', '.join(keys)}.",
                    remedy=f"Resume with the same {self._subject}, or start again {_afresh()}",
                )
            return
        self.discard()
        with staged(self._folder, force=False) as scratch:
            (scratch / _IDENTITY).write_text(json.dumps(identity))

    def fits(self, identity: dict[str, str]) -> bool:
        """Whether there is something to resume from, for this `identity`."""
        with suppress(OutputError):
            return self._folder is not None and self.exist() and not self._differences(self._folder, identity)
        return False

    def exist(self) -> bool:
        """Whether there is a finished level to resume from."""
        return self._folder is not None and any(self._folder.glob("task-*.npz"))

    def discard(self) -> None:
        """Remove our files, and the folder unless it holds others."""
        if self._folder is None or not (self._folder / _IDENTITY).exists():
            return
        for file in (*self._folder.glob("task-*.npz"), self._folder / _IDENTITY):
            file.unlink()
        for scratch in self._folder.glob(f"{SCRATCH_PREFIX}*"):
            shutil.rmtree(scratch)
        with suppress(OSError):
            self._folder.rmdir()

    def save(self, task: str, k: NDArray[Any], history: list[LevelHistory]) -> None:
        if self._folder is not None:
            with staged(self._folder, force=True) as scratch:
                levels = json.dumps([level.model_dump() for level in history])
                np.savez(scratch / _file_name(task), k=k, history=levels)

    def load(self, task: str) -> tuple[NDArray[Any], list[LevelHistory]] | None:
        if self._folder is None or not (path := self._folder / _file_name(task)).exists():
            return None
        try:
            with path.open("rb") as stream, np.load(stream, allow_pickle=False) as stored:
                return stored["k"], [LevelHistory.parse(level) for level in json.loads(str(stored["history"]))]
        except (OSError, ValueError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile) as error:
            raise self._damaged(error) from error

    def _differences(self, folder: Path, identity: dict[str, str]) -> list[str]:
        try:
            stored = dict(json.loads((folder / _IDENTITY).read_bytes()))
        except (OSError, ValueError, TypeError) as error:
            raise self._damaged(error) from error
        return sorted(key for key in stored | identity if stored.get(key) != identity.get(key))

    def _damaged(self, error: Exception) -> OutputError:
        return OutputError(f"{self._folder} is damaged ({error}).", remedy=f"Start again {_afresh()}")


def _afresh() -> str:
    return f"without {argument('resume', True)}. A job that writes files then needs {argument('force', True)}."


def _file_name(task: str) -> str:
    return f"task-{hashlib.sha256(task.encode()).hexdigest()[:16]}.npz"
