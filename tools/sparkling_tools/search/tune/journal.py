"""A search's trials on disk, from which it resumes."""

import time
from pathlib import Path
from typing import Literal

from pydantic import Field

from sparkling_core import InputError
from sparkling_core._support.model import Model
from sparkling_core._support.staging import write_text
from sparkling_core.errors import log
from sparkling_core.toolkit import argument, read_bytes
from sparkling_tools.search.tune.trials import Trial

_MAX_BYTES = 20_000_000


class _Saved(Model):
    format: Literal[1] = 1
    seconds: float = Field(ge=0)
    trials: tuple[Trial, ...]
    inputs: dict[str, str]


class Journal:
    """The finished trials and the time spent. `inputs` names all that their scores depend on."""

    def __init__(self, path: Path, inputs: dict[str, str], *, started: float, resume: bool) -> None:
        self.path, self._inputs, self._started = path, inputs, started
        self.trials: dict[int, Trial] = {}
        if resume and path.exists():
            saved = self._read()
            self._started -= saved.seconds
            self.trials = {trial.number: trial for trial in saved.trials if not trial.accidental}
            log.info("Resuming after %d trials and %.1f min.", len(self.trials), saved.seconds / 60)

    @property
    def seconds(self) -> float:
        """Of this run and those before it."""
        return time.monotonic() - self._started

    def add(self, trial: Trial) -> None:
        """Save a trial, or more of one that is saved."""
        self.trials = dict(sorted((self.trials | {trial.number: trial}).items()))
        saved = _Saved(seconds=round(self.seconds, 3), trials=tuple(self.trials.values()), inputs=self._inputs)
        write_text(self.path, saved.model_dump_json(indent=1) + "\n", force=True)

    def _read(self) -> _Saved:
        advice = f"leave out {argument('resume', True)} and pass {argument('force', True)} to start again."
        try:
            saved = _Saved.model_validate_json(read_bytes(self.path, max_bytes=_MAX_BYTES))
        except ValueError:
            raise InputError(f"{self.path} is damaged, or is not from a search. To replace it, {advice}") from None
        if changed := [key for key in saved.inputs | self._inputs if saved.inputs.get(key) != self._inputs.get(key)]:
            raise InputError(
                f"{self.path} is from a search with other inputs: {', '.join(changed[:5])}.",
                remedy=f"Give the same as then, or {advice}",
            )
        return saved
