"""One point of a sweep: all that a worker needs, and what it gives back."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pydantic import Field

from sparkling_core import Protocol, Registry, SparklingError, design
from sparkling_core._support.model import Model
from sparkling_core.trajectory import package_versions
from sparkling_imaging.files.images import ImageSource
from sparkling_tools.recon import ReconSettings
from sparkling_tools.simulate import Conditions, score


class Point(Model):
    """The values of the varied keys, and either the scores or why there are none."""

    values: dict[str, Any] = Field(description="By their dotted keys.")
    ssim: float | None = Field(default=None, description="The structural similarity, up to 1.")
    psnr_db: float | None = Field(default=None, description="The peak signal-to-noise ratio.")
    error: str | None = Field(default=None, description="Why it failed, if it did.")


@dataclass(frozen=True, eq=False)
class Trial:
    """A design to be made and scored."""

    values: dict[str, Any]
    protocol: Protocol
    conditions: Conditions
    settings: ReconSettings
    #: Of the image, and of the files that the protocol's plugins read.
    digest: str

    @cached_property
    def name(self) -> str:
        """Changes with anything that the scores depend on, so that stale ones are never resumed from."""
        models = [model.model_dump(mode="json") for model in (self.protocol, self.conditions, self.settings)]
        text = json.dumps([self.values, *models, self.digest, package_versions()], sort_keys=True, default=str)
        return hashlib.sha256(text.encode()).hexdigest()[:20]

    def failed(self, error: BaseException) -> Point:
        return failure(self.values, error)


def failure(values: dict[str, Any], error: BaseException) -> Point:
    return Point(values=values, error=one_line(error))


def one_line(error: BaseException) -> str:
    cause = str(error) if isinstance(error, SparklingError) else f"{type(error).__name__}: {error}"
    return " ".join(cause.split())


def evaluate(trial: Trial, image: ImageSource | None, registry: Registry | None = None) -> Point:
    """Design and score. Whatever goes wrong, a plugin's bug too, becomes this point's result."""
    try:
        trajectory = design(trial.protocol, registry=registry)
        quality = score(trajectory, image, trial.conditions, trial.settings, registry=registry)
        return Point(values=trial.values, ssim=quality.ssim, psnr_db=quality.psnr_db)
    except Exception as error:
        return trial.failed(error)
