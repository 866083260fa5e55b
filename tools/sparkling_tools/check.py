"""Checking a file of either kind."""

import zipfile
from pathlib import Path

from sparkling_core import Hardware, InputError, Trajectory, Verdict
from sparkling_sequences import check_readouts, check_sequence


def check(path: str | Path, hardware: Hardware | None = None, *, per_axis: bool = False) -> Verdict:
    """Check a Pulseq file or a trajectory against a profile. Without one, a trajectory is held to its protocol."""
    path = Path(path)
    if path.suffix.lower() == ".npz" or (path.suffix.lower() != ".seq" and zipfile.is_zipfile(path)):
        return check_readouts(Trajectory.load(path), hardware, per_axis=per_axis)
    if hardware is None:
        raise InputError(f"{path}: a sequence does not name its scanner. Give a profile with --hardware.")
    return check_sequence(path, hardware, per_axis=per_axis)
