"""Writing the two files of a scan, and reading them back."""

from pathlib import Path

from sparkling_core import Trajectory, Verdict
from sparkling_sequences.checks.read_back import read_back
from sparkling_sequences.gre.builder import write_sequence
from sparkling_sequences.gre.mrd import write_mrd
from sparkling_sequences.gre.parts import part_paths, split_scan
from sparkling_sequences.gre.scan import Scan


def write_and_check(trajectory: Trajectory, sequence: Path, mrd: Path) -> Verdict:
    """Write the Pulseq file, or its parts, and the ISMRMRD file; return the verdict on what is on disk.

    The same trajectory always gives the same sequence, so files from separate exports belong together.
    """
    scan = Scan.of(trajectory)
    parts = split_scan(scan)
    paths = part_paths(sequence, len(parts))
    write_mrd(scan, mrd, [write_sequence(scan, trs, path) for trs, path in zip(parts, paths, strict=True)])
    return read_back(scan, paths, mrd)
