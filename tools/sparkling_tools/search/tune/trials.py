"""One trial of a search: what a worker does with it, and what is recorded."""

import math
import tempfile
import time
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean
from typing import Any, Literal, Self

from pydantic import Field

from sparkling_core import Job, Protocol, Registry, SparklingError, Trajectory, design
from sparkling_core._support.model import Model
from sparkling_core.errors import OutputError
from sparkling_sequences import check_readouts, write_sequence
from sparkling_sequences.run_folder import MRD, SEQUENCE
from sparkling_tools.metrics import ImageQuality
from sparkling_tools.search.tune.scene import Scene
from sparkling_tools.text import cause

Metric = Literal["psnr", "ssim"]
#: The keys that are searched, and their values: how the sampling falls off with radius.
KEYS = ("cutoff", "decay", "core_decay")
Falloff = tuple[float, ...]
#: The number of the trial that leaves the protocol as it is.
GIVEN = 1


class Score(Model):
    """The means over a set of images."""

    psnr_db: float = Field(description="The peak signal-to-noise ratio.")
    ssim: float = Field(description="The structural similarity, up to 1.")

    @classmethod
    def of(cls, qualities: Iterable[ImageQuality]) -> Self:
        psnrs_db, ssims = zip(*((quality.psnr_db, quality.ssim) for quality in qualities), strict=True)
        return cls(psnr_db=fmean(psnrs_db), ssim=fmean(ssims))

    def merit_db(self, metric: Metric) -> float:
        """Return the metric on a scale on which a step of 1 is as large for either."""
        return self.psnr_db if metric == "psnr" else -10 * math.log10(max(1 - self.ssim, 1e-12))

    def __str__(self) -> str:
        return f"{self.psnr_db:.2f} dB, SSIM {self.ssim:.4f}"


class Trial(Model):
    """A design, and either its scores or why there are none."""

    number: int = Field(description="From 1, which is the given protocol.")
    start: str | None = Field(description="The start that it belongs to. The given protocol may belong to none.")
    tables: dict[str, dict[str, Any]] = Field(description="The density and initializer that replace the protocol's.")
    point: Falloff | None = Field(default=None, description="Its cutoff, decay and core_decay, as set or as chosen.")
    tuned_on: Score | None = Field(default=None, description="Its score on the images that are tuned on.")
    held_out: Score | None = Field(
        default=None, description="Only the given protocol and the winner have one, and their sequences have passed."
    )
    error: str | None = Field(default=None, description="Why it failed, if it did.")
    accidental: bool = Field(
        default=False, description="The error is not the design's, as a lost worker is not. Resuming tries it again."
    )
    seconds: float = Field(default=0, description="The time that it took.")

    @property
    def label(self) -> str:
        """The start and the density's profile, in a few words."""
        if self.number == GIVEN:
            return "as given"
        searched = any("cutoff" in table for table in self.tables.values())
        values = "" if self.point is None else "cutoff {:.3g}, decay {:.3g}, core_decay {:.3g}".format(*self.point)
        return f"{self.start}, {values}" if searched else f"{self.start}, auto" + f" ({values})" * bool(values)


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The scores that a trial still lacks. A `final` one is also exported, and scored on the held-out images."""

    trial: Trial
    protocol: Protocol
    #: The table whose `KEYS` are the trial's point.
    searched: str | None
    final: bool

    def failed(self, error: BaseException) -> Trial:
        accidental = isinstance(error, OutputError) or not isinstance(error, SparklingError)
        return self.trial.model_copy(update={"error": cause(error), "accidental": accidental})


def evaluate(evaluation: Evaluation, scene: Scene, registry: Registry | None = None) -> Trial:
    """Design, check and score. Whatever goes wrong, a plugin's bug too, becomes this trial's result."""
    started, trial, found = time.monotonic(), evaluation.trial, dict[str, Any]()
    try:
        registry = registry or Registry()
        trajectory = design(evaluation.protocol, registry=registry)
        found["point"] = trial.point or _chosen(trajectory, evaluation.searched)
        if evaluation.final:
            _require_playable(trajectory, registry)
            found["held_out"] = Score.of(scene.scores(trajectory, registry, held_out=True))
        else:
            check_readouts(trajectory, registry=registry).require("The design")
        found["tuned_on"] = trial.tuned_on or Score.of(scene.scores(trajectory, registry, held_out=False))
    except Exception as error:
        trial = evaluation.failed(error)
    return trial.model_copy(update=found | {"seconds": trial.seconds or round(time.monotonic() - started, 3)})


def _chosen(trajectory: Trajectory, table: str | None) -> Falloff | None:
    keys, choices = [f"{table}.{key}" for key in KEYS], trajectory.choices
    return tuple(choices[key] for key in keys) if all(key in choices for key in keys) else None


def _require_playable(trajectory: Trajectory, registry: Registry) -> None:
    """Write and check the files as `run` will: heating, or stimulation by the whole TR, shows only there."""
    with tempfile.TemporaryDirectory() as folder:
        job = Job(trajectory.protocol, registry, trajectory=trajectory)
        write_sequence(job, Path(folder, SEQUENCE), Path(folder, MRD)).require("Its sequence")
