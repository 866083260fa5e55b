"""The sequence that a scanner plays."""

import tempfile
from pathlib import Path

from sparkling_core import Exporter, Trajectory, Verdict
from sparkling_sequences.gre.parts import existing_parts


class Pulseq(Exporter):
    """A spoiled GRE sequence, read back and checked. The protocol's [export] table sets its form."""

    name = "pulseq"

    def write(self, trajectory: Trajectory, path: Path) -> Verdict:
        from sparkling_sequences.delivery import write_and_check

        with tempfile.TemporaryDirectory(dir=path.parent) as spare:
            return write_and_check(trajectory, path, Path(spare, "trajectory.mrd"))

    def outputs(self, path: Path) -> list[Path]:
        return existing_parts(path)
