"""The two files of a scan. Either is checked against the other."""

import tempfile
import warnings
from pathlib import Path

from sparkling_core import Exporter, Job, Registry, SparklingWarning, Trajectory, Verdict
from sparkling_sequences import existing_parts, write_sequence

#: By suffix. Pulseq is the default format of `export`, so it may not be the one that was meant.
_OTHER_FORMATS = {".mrd": "ismrmrd", ".h5": "ismrmrd", ".cfl": "bart", ".bin": "neurospin"}


class JobExporter(Exporter):
    """A format that needs other plugins. They come from the job's registry, or else are the installed ones."""

    def write(self, trajectory: Trajectory, path: Path) -> Verdict | None:
        return self.write_job(Job(trajectory.protocol, Registry(), trajectory=trajectory), path)


class Pulseq(JobExporter):
    """The protocol's sequence, read back and checked. The protocol's [export] table sets its form."""

    name = "pulseq"

    def write_job(self, job: Job, path: Path) -> Verdict:
        if other := _OTHER_FORMATS.get(path.suffix.lower()):
            message = f'{path.name} is written as a Pulseq sequence. Its name suggests the format "{other}".'
            warnings.warn(message, SparklingWarning, stacklevel=1)
        return write_sequence(job, path, None)

    def outputs(self, path: Path) -> list[Path]:
        return existing_parts(path)


class Ismrmrd(JobExporter):
    """k at every ADC sample, checked against the sequence that the same trajectory exports to."""

    name = "ismrmrd"

    def write_job(self, job: Job, path: Path) -> Verdict:
        with tempfile.TemporaryDirectory(dir=path.parent) as spare:
            return write_sequence(job, Path(spare, "sequence.seq"), path)
