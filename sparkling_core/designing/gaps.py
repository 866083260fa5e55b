"""Whether a descent has improved on its start: by how much of the target lies in pixels that no shot passes."""

import math

import numpy as np

from sparkling_core._support.arrays import FloatArray
from sparkling_core.values.target import Target

#: Shots are followed this many points at a time.
_BATCH = 200_000


def missed_share(k: FloatArray, pixels: Target) -> float:
    """Return the mass of the cells that shots `(shots, points, dims)` do not pass."""
    missed, shape = np.ones(pixels.shape, bool), np.array(pixels.shape)
    for shots in np.array_split(k, math.ceil(k[..., 0].size / max(_BATCH, k.shape[1]))):
        # Cartesian lines run along the cells' edges, and are moved off them.
        places = ((shots + pixels.kmax) / pixels.cell + 0.25).astype(np.float32)
        steps = np.diff(places, axis=1)
        for part in np.linspace(0, 1, math.ceil(2 * abs(steps).max(initial=0.5)), endpoint=False, dtype=np.float32):
            cells = (places[:, :-1] + part * steps).astype(np.int32).clip(0, shape - 1)
            missed[tuple(np.moveaxis(cells, -1, 0))] = False
    return float(pixels.masses.sum(where=missed, dtype=float))
