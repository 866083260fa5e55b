"""Sharing a comparison's work among the workers of a sweep."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from sparkling_core import InputError, Protocol, Registry, SparklingError
from sparkling_imaging.workers import workers
from sparkling_tools.recon import ReconSettings
from sparkling_tools.search.compare.cartesian import Lines
from sparkling_tools.search.compare.scene import Scene
from sparkling_tools.search.compare.scoring import Scored, scored, tuned
from sparkling_tools.text import cause

R = TypeVar("R")
Trial = Callable[[Scene, Registry | None], R]


class Trials:
    """Runs functions of the scene side by side."""

    def __init__(self, run: Callable[[Iterable[Any], Callable[[Any, Any], None]], None], settings: ReconSettings):
        self._run, self._settings = run, settings

    def outcomes(self, trials: Sequence[Trial[R]]) -> list[R | SparklingError]:
        """Return each one's result or error, in order."""
        found: dict[int, R | SparklingError] = {}
        self._run(list(enumerate(trials)), lambda trial, outcome: found.update({trial[0]: outcome}))
        return [found[number] for number in range(len(trials))]

    def results(self, trials: Sequence[Trial[R]]) -> list[R]:
        return [required(outcome) for outcome in self.outcomes(trials)]

    def ranked(self, rivals: Mapping[str, Sequence[Protocol | Lines]]) -> dict[str, list[Scored | SparklingError]]:
        """Score each rival's scans, and return them best first. Those that fail come last."""
        flat = [partial(scored, scan, self._settings) for scans in rivals.values() for scan in scans]
        outcomes = iter(self.outcomes(flat))
        return {name: sorted((next(outcomes) for _ in scans), key=rank) for name, scans in rivals.items()}

    def tuned(self, scans: Mapping[str, Scored]) -> dict[str, Scored]:
        return dict(zip(scans, self.results([partial(tuned, scan) for scan in scans.values()]), strict=True))


@contextmanager
def trials(scene: Scene, settings: ReconSettings, registry: Registry, scheduler: str | None) -> Iterator[Trials]:
    with workers(_evaluate, _lost, scene, registry, scheduler) as run:
        yield Trials(run, settings)


def rank(outcome: Scored | SparklingError) -> float:
    return -outcome.psnr_db if isinstance(outcome, Scored) else float("inf")


def required(outcome: R | SparklingError) -> R:
    if isinstance(outcome, SparklingError):
        raise outcome
    return outcome


def _evaluate(trial: tuple[int, Trial[Any]], scene: Scene, registry: Registry | None) -> Any:
    try:
        return trial[1](scene, registry)
    except SparklingError as error:
        return error


def _lost(_: object, error: BaseException) -> InputError:
    return InputError(f"the cluster has lost a part of the comparison: {cause(error)}")
