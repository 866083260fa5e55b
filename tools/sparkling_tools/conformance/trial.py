"""What the trials of all kinds of plugin share."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sparkling_core import Job, Trajectory, design


class ConformanceError(AssertionError):
    """A plugin breaks a promise. Test runners show it as a failed assertion."""


@dataclass(frozen=True)
class Trial:
    """A small job that uses the plugin."""

    job: Job
    #: Writes a file for an importer.
    sample: Callable[[Trajectory, Path], object] | None = None

    def designed(self, overrides: Mapping[str, Any] | None = None) -> Trajectory:
        return design(self.job.protocol.replace(overrides or {}), registry=self.job.registry)


Trials = dict[str, Callable[[Any, Trial], object]]


def require(holds: object, complaint: str) -> None:
    if not holds:
        raise ConformanceError(complaint)
