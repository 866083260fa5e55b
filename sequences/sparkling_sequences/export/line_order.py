"""The order in which an inversion train reads the lines of a Cartesian centre."""

import numpy as np

from sparkling_core import FloatArray
from sparkling_core.toolkit import BoolArray, IntArray


def line_order(lines: FloatArray, filled: BoolArray) -> IntArray:
    """Return the shot for each TR that has data, of `filled` `(trains, TRs)`. `lines` are a frame's ky and kz.

    A train comes inwards through the half disc of negative ky, reads k = 0 with its middle excitation, at TI, and
    goes outwards through the other half. The time from TI so grows as the square of the radius, and the lines with
    the most signal have nearly one contrast. In the order of ky alone, it would change fastest across them.
    """
    places = np.nonzero(filled)[1]
    radius, side = np.linalg.norm(lines, axis=1), np.sign(np.where(lines[:, 0], lines[:, 0], lines[:, 1]))
    ranked, slots = np.lexsort([lines[:, 1], (side * radius).round(6)]), np.argsort(places, kind="stable")
    middle = np.flatnonzero(places[slots] == filled.shape[1] // 2)
    central = int(radius[ranked].argmin())
    # A disc whose rim is uneven hands a few of its outermost lines to the other end of the train.
    order = np.empty(len(lines), int)
    order[slots] = np.roll(ranked, int(np.clip(central, middle[0], middle[-1])) - central)
    return order


def filled_around_middle(shots: int, train: int) -> BoolArray:
    """Return `(trains, TRs)`: those that have data, if the last train has its dummy scans at both ends."""
    filled = np.ones((-(-shots // train), train), bool)
    last = shots - train * (len(filled) - 1)
    first = train // 2 - last // 2
    filled[-1] = False
    filled[-1, first : first + last] = True
    # Triggers and flags take the very first TR for the start of an image, so a lone train's outermost line goes there.
    if not filled[0, 0]:
        filled[0, [0, first]] = True, False
    return filled
