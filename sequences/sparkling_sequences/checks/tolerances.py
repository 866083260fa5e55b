"""How far a file that is read back may be from its plan."""

import numpy as np

from sparkling_core import FloatArray
from sparkling_sequences.timeline.timeline import Timeline

#: What six digits in the file allow for, with a wide margin, and far below anything an image would show.
K_PIXELS, TIME_US, PHASE_DEG, FLIP_PERCENT, POSITION_PERCENT, FREQUENCY_SHARE = 0.03, 0.01, 0.01, 0.01, 0.5, 1e-5
#: In s/m: 0.36° of phase at 1 m/s. The rounding in a file stays far below it.
FIRST_MOMENT = 1e-3


def pixels_m(timeline: Timeline) -> FloatArray:
    """Return what turns k `(3,)` into pixels. Across a slice, a pixel is one cycle of phase."""
    return np.array([*timeline.protocol.geometry.fov_m, timeline.setup.slices.thickness_m][:3])
