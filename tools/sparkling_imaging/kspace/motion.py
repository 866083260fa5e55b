"""How a head moves and its field changes, and what that does to its samples.

A point r of the head goes to R·r + d, along the image's axes and about the centre of its FOV, and its frequency rises
by f + g·r. A sample at k, a time t after the pulse, is then that of the still head at Rᵀk + g·t, times
exp(−2πi (k·d + f·t)).
"""

from dataclasses import dataclass

import numpy as np
import scipy

from sparkling_core import FloatArray

#: The parts of a state: d in m, the rotation vector of R in rad, f in Hz, and g in Hz/m.
SHIFT, ROTATION, FREQUENCY, GRADIENT = slice(0, 3), slice(3, 6), 6, slice(7, 10)
POSE, FIELD = slice(0, 6), slice(6, 10)
#: A pose of 1 mm and 1° on each axis.
MM_AND_DEGREES = np.repeat([1e-3, np.pi / 180], 3)
#: A state's columns in a table, and their units over ours. The first six are fMRIPrep's, in mm and rad.
COLUMNS = {
    **{f"trans_{axis}": 1e3 for axis in "xyz"},
    **{f"rot_{axis}": 1.0 for axis in "xyz"},
    "frequency_hz": 1.0,
    **{f"gradient_{axis}_hz_per_m": 1.0 for axis in "xyz"},
}


@dataclass(frozen=True, eq=False)
class Motion:
    """The head's `states` `(times, 10)`. The times count from the first imaging shot."""

    times_s: FloatArray
    states: FloatArray


def rotations(states: FloatArray) -> FloatArray:
    """Return R `(…, 3, 3)`, for one state or a row of them."""
    return np.asarray(scipy.spatial.transform.Rotation.from_rotvec(np.array(states[..., ROTATION])).as_matrix())


def in_head(state: FloatArray, k: FloatArray, times_s: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the still head's k for samples `(samples, dims)` in 1/m, and the cycles of phase that they have lost.

    There is one state for all, or one for each.
    """
    dims = k.shape[1]
    rotated = (k[:, None] @ rotations(state)[..., :dims, :dims])[:, 0]
    seen = rotated + times_s[:, None] * state[..., GRADIENT][..., :dims]
    return seen, (k * state[..., :dims]).sum(1) + times_s * state[..., FREQUENCY]
