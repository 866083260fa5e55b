"""Finding which raw readout is which planned one, and refusing data of another sequence."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparkling_core import InputError
from sparkling_core.arrays import BoolArray, IntArray
from sparkling_sequences.labels import SCAN_COUNTERS
from sparkling_sequences.mrd.acquisitions import AUXILIARY, NOISE, Source, flagged, is_imaging
from sparkling_sequences.mrd.header import stated


def pair(raw: NDArray[Any], plan: NDArray[Any], subject: str) -> tuple[BoolArray, BoolArray, IntArray]:
    """Return the raw and the planned readouts that go together, and which planned one each raw one is.

    The scanner may or may not have flagged the sequence's noise scans and navigators as such.
    """
    for left_out_raw, left_out_plan in ((NOISE, NOISE), (NOISE, np.uint64(0)), (NOISE | AUXILIARY,) * 2):
        taken, planned = ~flagged(raw, left_out_raw), ~flagged(plan, left_out_plan)
        owners = _owners(raw["number_of_samples"][taken], plan["number_of_samples"][planned])
        if owners is not None:
            return taken, planned, owners
    raise InputError(
        f"{subject}: the data has {_count(raw)}, and the trajectory has {_count(plan)}. "
        "Was this sequence played to its end? For a split sequence, give the raw files of all its parts."
    )


def _owners(pieces: IntArray, wholes: IntArray) -> IntArray | None:
    """Return the ADC event that each piece is a segment of; None unless equal pieces make up each exactly."""
    ends, whole_ends = np.cumsum(pieces, dtype=np.int64), np.cumsum(wholes, dtype=np.int64)
    if not (len(ends) and len(wholes) and pieces.all() and wholes.all()) or ends[-1] != whole_ends[-1]:
        return None
    owners = np.searchsorted(whole_ends, ends)
    return owners if (np.bincount(owners)[owners] * pieces == wholes[owners]).all() else None


def _count(heads: NDArray[Any]) -> str:
    lengths = heads["number_of_samples"][is_imaging(heads)]
    samples = " or ".join(map(str, np.unique(lengths)[:4])) or "no"
    noise = np.count_nonzero(flagged(heads, NOISE))
    return f"{len(lengths)} readouts of {samples} samples" + f" and {noise} noise scans" * bool(noise)


def coil_count(heads: NDArray[Any], paths: list[Path]) -> int:
    counts = np.unique(heads["active_channels"]).tolist()
    if counts == [0]:
        raise InputError(f"{paths[0]}: has no samples, only a trajectory. Give the scanner's raw data first.")
    if len(counts) > 1:
        raise InputError(f"the readouts have {' or '.join(map(str, counts))} coils. All need the same.")
    return int(counts[0])


def require_same_sequence(sources: list[Source], plan: Source, subject: str) -> None:
    """Simulated and merged data names the sequence that it is from. A scanner's does not."""
    expected = stated(plan.header, "sequence_md5")
    for source in sources:
        if expected and (found := stated(source.header, "sequence_md5")) and found != expected:
            raise InputError(
                f"{subject}: the data, {_count(source.heads)}, is from the sequence with the MD5 {found}, "
                f"and the trajectory, {_count(plan.heads)}, from {expected}."
            )


def require_same_counters(
    raw: NDArray[Any], plan: NDArray[Any], owners: IntArray, labels: set[str], subject: str
) -> None:
    """Compare the counters that the scanner has recorded. Without labels, an ADC's segments must agree."""
    for label, counter in SCAN_COUNTERS.items():
        found = raw["idx"][counter]
        expected = plan["idx"][counter][owners] if label in labels else found[np.searchsorted(owners, owners)]
        wrong = np.flatnonzero((found != expected) & is_imaging(plan)[owners])
        if found.any() and len(wrong):
            raise InputError(
                f"{subject}: acquisition {wrong[0]} has {label} = {found[wrong[0]]}, where "
                f"{expected[wrong[0]]} is expected. The data has {_count(raw)}, and the trajectory has "
                f"{_count(plan)}. Are the parts in order? If the scanner does not follow Pulseq's labels, "
                "pass --ignore-counters."
            )
