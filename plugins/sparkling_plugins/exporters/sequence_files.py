"""The two files of a scan. Either is checked against the other."""

import tempfile
from pathlib import Path

from sparkling_core import Exporter, Job, Registry, Trajectory, Verdict
from sparkling_sequences import existing_parts, write_sequence


class _OfSequence(Exporter):
    """The sequence's plugins come from the job's registry, or else are the installed ones."""

    def write(self, trajectory: Trajectory, path: Path) -> Verdict | None:
        return self.write_job(Job(trajectory.protocol, Registry(), trajectory=trajectory), path)


class Pulseq(_OfSequence):
    """The protocol's sequence, read back and checked. The protocol's [export] table sets its form."""

    name = "pulseq"

    def write_job(self, job: Job, path: Path) -> Verdict:
        return write_sequence(job, path, None)

    def outputs(self, path: Path) -> list[Path]:
        return existing_parts(path)


class Ismrmrd(_OfSequence):
    """k at every ADC sample, checked against the sequence that the same trajectory exports to."""

    name = "ismrmrd"

    def write_job(self, job: Job, path: Path) -> Verdict:
        with tempfile.TemporaryDirectory(dir=path.parent) as spare:
            return write_sequence(job, Path(spare, "sequence.seq"), path)
