"""Which trial comes next, when to stop, and which one wins."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import count
from pathlib import Path
from statistics import median
from typing import Literal

from pydantic import Field

from sparkling_core import InputError, Protocol, Registry
from sparkling_core._support.model import Model
from sparkling_core._support.staging import write_text
from sparkling_core.errors import log
from sparkling_core.toolkit import argument, read_bytes
from sparkling_tools.search.tune.model import propose
from sparkling_tools.search.tune.starts import Start, place_of
from sparkling_tools.search.tune.trials import GIVEN, Evaluation, Metric, Trial

Runner = Callable[[Iterable[Evaluation], Callable[[Evaluation, Trial], None]], None]
#: After this many accidents in a row, the machine or the cluster is at fault.
_ACCIDENTS = 5
#: Of each start, the best designs whose sequence may fail its checks before the start is passed over.
_FINALISTS = 2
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


class Schedule:
    """The given protocol, then each start with what it chooses itself, then what the model proposes."""

    def __init__(
        self, protocol: Protocol, starts: Sequence[Start], journal: Journal, metric: Metric, registry: Registry
    ) -> None:
        self._protocol, self._journal, self._metric = protocol, journal, metric
        self._starts = {start.name: start for start in starts}
        own, point = place_of(protocol, starts, registry)
        self._first = [Trial(number=GIVEN, start=own and own.name, tables={}, point=point)]
        for start in starts:
            if start is not own or point is not None:
                self._first.append(Trial(number=len(self._first) + 1, start=start.name, tables=start.tables(None)))
        self._running: dict[int, Trial] = {}
        self._accidents = 0
        #: Whether the time, and not the number of trials, has ended the search.
        self.out_of_time = False

    def search(self, run: Runner, budget_s: float, max_trials: int, seed: int) -> None:
        """Run trials until either limit is reached. The given protocol runs in any case."""
        run(self._evaluations(budget_s, max_trials, seed), self._done)
        if self._journal.trials[GIVEN].accidental:
            run([self._evaluation(self._first[0], final=True)], self._done)

    def winner(self, run: Runner) -> Trial:
        """Return the best trial on the images tuned on whose sequence passes its checks, with its held-out score."""
        refused = list[str | None]()
        for trial in self.ranked():
            if trial.error is None and trial.held_out is None and refused.count(trial.start) < _FINALISTS:
                log.info("Checking trial %d, on the held-out images too", trial.number)
                run([self._evaluation(trial, final=True)], self._done)
                refused.append(trial.start)
                trial = self._journal.trials[trial.number]
            if trial.error is None and trial.held_out is not None:
                return trial
        raise InputError(f"every trial failed. The given protocol did so with: {self._journal.trials[GIVEN].error}")

    def ranked(self) -> list[Trial]:
        """Return all trials, best first. Those that failed come last."""

        def rank(trial: Trial) -> tuple[bool, float]:
            return bool(trial.error), -trial.tuned_on.merit_db(self._metric) if trial.tuned_on else 0

        return sorted(self._journal.trials.values(), key=rank)

    def _evaluations(self, budget_s: float, max_trials: int, seed: int) -> Iterator[Evaluation]:
        journal = self._journal
        for number in count(GIVEN):
            if number in journal.trials:
                continue
            if number != GIVEN and len(journal.trials) + len(self._running) >= max_trials:
                return
            if number != GIVEN and journal.seconds + self._seconds_needed() > budget_s:
                self.out_of_time = True
                return
            if number <= len(self._first):
                trial = self._first[number - 1]
            elif proposal := propose(
                list(self._starts), list(journal.trials.values()), list(self._running.values()), self._metric, seed
            ):
                start, point = proposal
                trial = Trial(number=number, start=start, tables=self._starts[start].tables(point), point=point)
            else:
                return
            self._running[number] = trial
            yield self._evaluation(trial, final=number == GIVEN)

    def _seconds_needed(self) -> float:
        """For one more trial, and for the winner's check, which does no more than the given protocol's trial."""
        seconds = {number: trial.seconds for number, trial in self._journal.trials.items() if not trial.error}
        check = seconds.pop(GIVEN, 0)
        usual = median(seconds.values()) if seconds else check
        return usual + max(check, usual)

    def _evaluation(self, trial: Trial, *, final: bool) -> Evaluation:
        searched = None if trial.start is None else self._starts[trial.start].searched
        return Evaluation(trial, self._protocol.replace(trial.tables), searched, final)

    def _done(self, evaluation: Evaluation, trial: Trial) -> None:
        self._running.pop(trial.number, None)
        checked = evaluation.trial.tuned_on is not None
        if not (checked and trial.accidental):  # That must not cost a winner the score that it has.
            self._journal.add(trial)
        if trial.error or not checked:
            log.info("Trial %d, %s: %s", trial.number, trial.label, trial.error or trial.tuned_on)
        self._accidents = self._accidents + 1 if trial.accidental else 0
        if self._accidents >= (1 if checked else _ACCIDENTS):
            raise InputError(
                f"the search has stopped at trial {trial.number}: {trial.error}\nThe finished trials are in "
                f"{self._journal.path}. When the cause is mended, pass {argument('resume', True)}."
            )
