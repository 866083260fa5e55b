"""The trajectory that a reconstruction needs."""

import tempfile
from pathlib import Path

from sparkling_core import Exporter, Trajectory, Verdict


class Ismrmrd(Exporter):
    """k at every ADC sample, checked against the sequence that the same trajectory exports to."""

    name = "ismrmrd"

    def write(self, trajectory: Trajectory, path: Path) -> Verdict:
        from sparkling_sequences.delivery import write_and_check

        with tempfile.TemporaryDirectory(dir=path.parent) as spare:
            return write_and_check(trajectory, Path(spare, "sequence.seq"), path)
