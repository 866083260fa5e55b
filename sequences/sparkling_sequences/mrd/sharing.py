"""The shared form of a trajectory file, in which repetitions and averages do not store their k again.

Such an acquisition has no trajectory. Its `user_int[7]` is the number, from 1, of the earlier one that holds its k.
"""

import hashlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparkling_core import InputError
from sparkling_core.toolkit import IntArray

#: What the header of a file in that form tells the user of another reader.
MEANING = "user_int[7], if not 0, is the number (from 1) of the earlier acquisition that holds the trajectory"
_SLOT = 7


class Sharing:
    """Remembers the trajectories that a file holds, by their checksums."""

    def __init__(self) -> None:
        self._rows = dict[tuple[int, bytes], int]()
        #: Whether any acquisition has been made to name another.
        self.used = False

    def shares(self, row: int, head: Any, k: NDArray[np.float32]) -> bool:
        """Return whether this acquisition repeats a stored k, and if so make its head say where that is."""
        if not k.size:
            return False
        holder = self._rows.setdefault((int(head["trajectory_dimensions"]), hashlib.sha256(k.data).digest()), row)
        if holder == row or not (head["idx"]["repetition"] or head["idx"]["average"]):
            return False
        head["trajectory_dimensions"], head["user_int"][_SLOT], self.used = 0, holder + 1, True
        return True


def holders(rows: IntArray, heads: NDArray[Any]) -> IntArray:
    """Return, for acquisitions as they are stored, the row that holds each one's k. That may be its own."""
    named = heads["user_int"][:, _SLOT].astype(np.int64)
    wrong = (named < 0) | (named > rows) | ((named > 0) & (heads["trajectory_dimensions"] > 0))
    if wrong.any():
        raise _damaged(rows[wrong][0], named[wrong][0] - 1)
    return np.where(named, named - 1, rows)


def restore(rows: IntArray, heads: NDArray[Any], held: NDArray[Any]) -> None:
    """Make these heads those of the full form. `held` has the head of each one's holder, as stored."""
    named = heads["user_int"][:, _SLOT]
    unfit = (held["trajectory_dimensions"] == 0) | (held["number_of_samples"] != heads["number_of_samples"])
    if (wrong := unfit & (named > 0)).any():
        raise _damaged(rows[wrong][0], named[wrong][0] - 1)
    heads["trajectory_dimensions"], heads["user_int"][:, _SLOT] = held["trajectory_dimensions"], 0


def _damaged(row: int, holder: int) -> InputError:
    return InputError(
        f"is damaged: acquisition {row} takes its trajectory from acquisition {holder}, which is not an earlier one "
        "that stores a trajectory of its size.",
        remedy="Export the file again.",
    )
