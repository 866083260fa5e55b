"""k as an array of NumPy or MATLAB."""

from contextlib import suppress
from pathlib import Path

from pydantic import Field

from sparkling_core import Importer, InputError, Protocol, StoredShots, Trajectory
from sparkling_plugins.formats.arrays import read_array


class Array(Importer):
    """An array of NumPy or MATLAB, real or as kx + i·ky. Our own trajectory.npz needs no unit."""

    name = "array"
    suffixes = (".npy", ".npz", ".mat", ".nii", ".nii.gz")
    variable: str | None = Field(None, description="The array, if the file holds several.")

    def read(self, path: Path, protocol: Protocol) -> StoredShots:
        if self.variable is None and path.suffix.lower() == ".npz":
            with suppress(InputError):
                return StoredShots(Trajectory.load(path).k, "per-m")
        return StoredShots(read_array(path, self.variable))
