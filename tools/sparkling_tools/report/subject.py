"""What a report is on: a trajectory, and its checked files if there are any."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from sparkling_core import InputError, Registry, Trajectory, Verdict
from sparkling_core.errors import error_context
from sparkling_sequences import Timeline, check_readouts, existing_parts, plan_sequence
from sparkling_sequences.run_folder import MRD, SEQUENCE, TRAJECTORY
from sparkling_sequences.timeline.scan import Scan


@dataclass(frozen=True)
class Subject:
    """A design to report on."""

    title: str
    trajectory: Trajectory
    verdict: Verdict
    #: That of the files which the verdict is on. None if it is on the readouts alone.
    timeline: Timeline | None = None
    #: Where those files lie.
    folder: Path | None = None

    @property
    def exported(self) -> bool:
        return self.timeline is not None

    @classmethod
    def load(cls, path: str | Path, registry: Registry) -> Self:
        """Read a trajectory, or a run's folder. A folder's files are checked again as they are now."""
        path = Path(path)
        trajectory = Trajectory.load(path / TRAJECTORY if path.is_dir() else path)
        if not (path.is_dir() and (sequences := existing_parts(path / SEQUENCE)) and (path / MRD).exists()):
            return cls(str(path), trajectory, check_readouts(trajectory, registry=registry))
        from sparkling_sequences.checks.read_back import read_back
        from sparkling_sequences.writing.trajectory_file import as_exported

        with error_context(path / MRD):
            trajectory = as_exported(trajectory, path / MRD)
        scan = Scan(trajectory, plan_sequence(trajectory, registry))
        return cls(str(path), trajectory, read_back(scan, sequences, path / MRD, registry), scan.timeline, path)

    def timeline_to_draw(self, registry: Registry) -> Timeline:
        """Return that of the files, or else a plan. If the files play another, raise `InputError`."""
        if (timeline := self.timeline) is None:
            return plan_sequence(self.trajectory, registry)
        planned = [timeline.setup.milliseconds(steps) for steps in (timeline.tr_steps, *timeline.te_steps)]
        found = [self.verdict.measured["tr_ms"], *self.verdict.measured["te_ms"]]
        if len(found) != len(planned) or not all(map(math.isclose, found, planned)):
            raise InputError("the sequence files have another TE or TR than this trajectory's protocol gives.")
        return timeline
