"""Checking a file of either kind."""

import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sparkling_core import Hardware, InputError, Registry, Trajectory, Verdict
from sparkling_sequences import check_readouts, check_sequence


def check(
    path: str | Path,
    hardware: Hardware | None = None,
    *,
    per_axis: bool = False,
    options: Mapping[str, Mapping[str, Any]] | None = None,
    registry: Registry | None = None,
) -> Verdict:
    """Check a Pulseq file or a trajectory against a profile. Without one, a trajectory is held to its protocol.

    The other arguments are those of `check_sequence`. Of a trajectory, only the readouts are checked.
    """
    path = Path(path)
    if path.suffix.lower() == ".npz" or (path.suffix.lower() != ".seq" and zipfile.is_zipfile(path)):
        if options:
            raise InputError(f"{path}: the options of checks are for a .seq file. Export this trajectory first.")
        return check_readouts(Trajectory.load(path), hardware, per_axis=per_axis)
    if hardware is None:
        raise InputError(f"{path}: a sequence does not name its scanner. Give a profile with --hardware.")
    return check_sequence(path, hardware, per_axis=per_axis, options=options, registry=registry)
