"""What the trials of all kinds of plugin share."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparkling_core import Job, Trajectory, design


class ConformanceError(AssertionError):
    """A plugin breaks a promise. Test runners show it as a failed assertion."""


@dataclass(frozen=True)
class Fixture:
    """A small job that uses the plugin."""

    job: Job
    #: Writes a file for an importer.
    sample: Callable[[Trajectory, Path], object] | None = None

    def designed(self, overrides: Mapping[str, Any] | None = None) -> Trajectory:
        return design(self.job.protocol.replace(overrides or {}), registry=self.job.registry)


Trials = dict[str, Callable[[Any, Fixture], object]]


def mere_factor(found: NDArray[Any], expected: NDArray[Any]) -> str:
    """Return a sentence that names the factor between two arrays, if little else is wrong."""
    factor = float(np.vdot(expected, found).real / np.vdot(expected, expected).real)
    fits = np.linalg.norm(found - factor * expected) < 0.25 * np.linalg.norm(found)
    return f" It is about {factor:.3g} times what it should be." if fits else ""


def require(holds: object, complaint: str) -> None:
    if not holds:
        raise ConformanceError(complaint)
