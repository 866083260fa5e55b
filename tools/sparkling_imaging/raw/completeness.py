"""Which of a file's readouts make its images, and what they lack."""

from typing import Any

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured
from numpy.typing import NDArray

from sparkling_core import InputError
from sparkling_core.errors import warn
from sparkling_core.toolkit import BoolArray, IntArray, argument
from sparkling_sequences.labels import COUNTERS
from sparkling_sequences.mrd.acquisitions import CALIBRATION, CALIBRATION_AND_IMAGING, flag, flagged, is_imaging
from sparkling_sequences.mrd.header import ScanHeader

_SURFACE_COIL = flag("ACQ_IS_SURFACECOILCORRECTIONSCAN_DATA")
#: An image with less than this share of another's readouts is unfinished.
_NEARLY = 0.9
_VOLUMES = {"repetition": "repetitions", "set": "sets", "phase": "cardiac phases"}


def imaging_rows(heads: NDArray[Any]) -> IntArray:
    """Return the imaging readouts, and two kinds more where they fit in among those.

    Siemens' converter flags some ordinary lines as a surface coil's correction scan (ismrmrd issue 246). And where some
    imaging lines also calibrate, the calibration lines between them have their contrast.
    """
    plain, unflagged = is_imaging(heads) & (heads["encoding_space_ref"] == 0), heads[["flags"]].copy()
    unflagged["flags"] &= ~(_SURFACE_COIL | CALIBRATION * flagged(heads, CALIBRATION_AND_IMAGING).any())
    doubtful = is_imaging(unflagged) & (heads["encoding_space_ref"] == 0) & ~plain
    for name in ("number_of_samples", "active_channels") if plain.any() else ():
        doubtful &= heads[name] == heads[name][plain.argmax()]
    if doubtful.any():
        lines = np.unique(_columns(heads, *COUNTERS.values()), axis=0, return_inverse=True)[1].ravel()
        doubtful &= ~np.isin(lines, lines[plain])
    return np.flatnonzero(plain | doubtful)


def calibration_rows(header: ScanHeader, heads: NDArray[Any], imaging: Any) -> IntArray:
    """Return the readouts that only serve to calibrate, and are of a kind with an `imaging` one."""
    wanted = flagged(heads, CALIBRATION) & ~is_imaging(heads) & (heads["number_of_samples"] > 0)
    for name in ("active_channels", "trajectory_dimensions"):
        wanted &= heads[name] == imaging[name]
    return np.flatnonzero(wanted & (heads["encoding_space_ref"] == bool(header.reference_limits)))


def require_data(heads: NDArray[Any]) -> None:
    if not len(heads) or not heads["number_of_samples"].all():
        raise InputError("has no imaging readouts, or empty ones.")
    if not heads["active_channels"].any():
        raise InputError(
            "has a trajectory but no data.", remedy="Add that with `sparkling merge` or `sparkling simulate`."
        )
    if heads["trajectory_dimensions"].any() and heads["trajectory_dimensions"].min() < 2:
        raise InputError("has readouts without a trajectory.", remedy="Add it with `sparkling merge`.")
    if np.ptp(heads["active_channels"]) or np.ptp(heads["trajectory_dimensions"]):
        raise InputError("has readouts that differ in their number of coils, or of axes of k.")


def usable(header: ScanHeader, heads: NDArray[Any], is_empty: BoolArray) -> BoolArray:
    """Return which imaging readouts to keep: not the empty ones, nor those of volumes that lack an image or an end.

    An image of nothing but empty readouts keeps them, and is black.
    """
    volumes, volume_of = np.unique(_columns(heads, *_VOLUMES), axis=0, return_inverse=True)
    places = [volume_of.ravel(), *(np.unique(heads["idx"][c], return_inverse=True)[1] for c in ("slice", "contrast"))]
    shape = tuple(int(place.max()) + 1 for place in places)
    if np.prod(shape, dtype=float) > 100 * len(heads):
        raise InputError(f"has {len(heads)} readouts, and its counters ask for {' × '.join(map(str, shape))} images.")
    image_of = np.ravel_multi_index(places, shape)
    stored, received = (np.bincount(image_of, w, np.prod(shape)).reshape(shape) for w in (None, ~is_empty))
    if not (whole := stored.all((1, 2))).any():
        raise InputError(
            f"has no volume with data for all of its {shape[1]} slices and {shape[2]} echoes. Was the scan stopped "
            "at its start?"
        )
    totals, repetitions = received.sum((1, 2)), volumes[:, 0]
    finished = whole & (totals >= _NEARLY * totals[whole].max())
    if (stopped := repetitions > repetitions[finished].max()).any():
        done = len(np.unique(repetitions[~stopped]))
        warn(f"The scan was stopped after {done} of its repetitions. What it has beyond those is left out.")
    if (lacking := ~whole & ~stopped).any():
        kinds = " and ".join(kind for kind, column in zip(_VOLUMES.values(), volumes.T, strict=True) if np.ptp(column))
        counts = " and ".join(map(str, np.unique(stored.any(2).sum(0))[::-1]))
        warn(f"The slices have {counts} {kinds}. The {lacking.sum()} that lack a slice or an echo are left out.")
    kept = stored[whole & ~stopped]
    if kept.min() < (due := header.shots_per_image or 0) or kept.min() < _NEARLY * kept.max():
        due = max(due, kept.max())
        warn(
            f"Readouts are missing in {(kept < due).sum()} of the {kept.size} images, and the worst has {kept.min()} "
            f"of {due}. Expect blur and artefacts."
        )
    return np.asarray((whole & ~stopped)[places[0]] & ~(is_empty & (received.ravel()[image_of] > 0)))


def pooled(counters: IntArray, pool: int) -> tuple[IntArray, IntArray]:
    """Return the readouts that make whole pools, and their repetitions counted from 0."""
    numbers, repetitions = np.unique(counters, return_inverse=True)
    if pool != 1 and not 1 <= pool <= len(numbers):
        raise InputError(f"{argument('pool', pool)} should be from 1 to the number of its repetitions, {len(numbers)}.")
    if left := len(numbers) % pool:
        warn(f"{argument('pool', pool)} leaves out the last {left} of the {len(numbers)} repetitions.")
    whole = np.flatnonzero(repetitions < len(numbers) - left)
    return whole, repetitions[whole]


def _columns(heads: NDArray[Any], *counters: str) -> IntArray:
    return np.asarray(structured_to_unstructured(heads["idx"][list(counters)]))
