"""BART's trajectories."""

from pathlib import Path

from sparkling_core import Importer, Protocol, StoredShots
from sparkling_plugins.formats.arrays import read_array


class BartImporter(Importer):
    """A .cfl and .hdr pair of 3 × ADC samples × shots, in cycles per FOV."""

    name = "bart"
    suffixes = (".cfl",)

    def read(self, path: Path, protocol: Protocol) -> StoredShots:
        array = read_array(path)
        if len(array) == 3:
            # BART has the axes first and the samples second. All its further dimensions count shots.
            array = array.real.T.reshape(-1, (*array.shape, 1)[1], 3)
        return StoredShots(array, "cycles-per-fov", "adc")
