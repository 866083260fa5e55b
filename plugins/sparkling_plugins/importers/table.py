"""k as rows of text."""

from pathlib import Path

import numpy as np

from sparkling_core import Importer, InputError, Protocol, StoredShots
from sparkling_plugins.formats.arrays import TABLE_SUFFIXES
from sparkling_plugins.formats.tables import TextTable


class Table(Importer):
    """A row of text for each point. Columns named kx, ky, kz and shot are found in any order, and others left alone."""

    name = "table"
    suffixes = TABLE_SUFFIXES

    def read(self, path: Path, protocol: Protocol) -> StoredShots:
        table = TextTable.read(path)
        if not table.rows:
            raise InputError("holds no numbers.")
        named = {axis: column for axis, column in table.axes.items() if table.names[column][0] in "kxyz"}
        if not {"x", "y"} <= named.keys():
            return StoredShots(table.numbers())
        k = table.numbers([named[axis] for axis in "xyz" if axis in named])
        if "shot" not in table.names:
            return StoredShots(k)
        shot = table.numbers([table.names.index("shot")])[:, 0]
        counts = np.unique(shot, return_counts=True)[1]
        if np.ptp(counts):
            raise InputError(f"has shots of {counts.min()} to {counts.max()} points. All need the same number.")
        return StoredShots(k[np.argsort(shot, kind="stable")].reshape(len(counts), -1, k.shape[1]))
