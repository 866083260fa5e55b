"""Finding which raw readout is which planned one, and refusing data of another sequence."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparkling_core import InputError
from sparkling_core.errors import warn
from sparkling_core.toolkit import BoolArray, IntArray, argument
from sparkling_sequences.labels import SCAN_COUNTERS
from sparkling_sequences.mrd.acquisitions import AUXILIARY, NOISE, Source, flagged, is_imaging

#: What Siemens' header states for a Pulseq scan whatever its ADCs are, and what a converter may copy from there.
DEFAULT_DWELL_US = 10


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
        f"the data has {_count(raw)}, and the trajectory has {_count(plan)}. Was this sequence played to its end? For "
        "a split sequence, give the raw files of all its parts.",
        source=subject,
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
        raise InputError(
            "has no samples, only a trajectory.", source=paths[0], remedy="Give the scanner's raw data first."
        )
    if len(counts) > 1:
        raise InputError(f"the readouts have {' or '.join(map(str, counts))} coils. All need the same.")
    return int(counts[0])


def require_same_sequence(sources: list[Source], plan: Source, subject: str) -> None:
    """Compare signatures. A scanner's file names the part that it is from, and one of ours names all its parts."""
    expected = [signature[:32] for signature in plan.header.signatures]
    for place, source in enumerate(sources):
        found = [signature[:32] for signature in source.header.signatures]
        if not (expected and found) or found in (expected, expected[place : place + 1]):
            continue
        if len(found) == 1 and found[0] in expected:
            raise InputError(
                f"{source.path} is from part {expected.index(found[0]) + 1} of {len(expected)}, and is given as "
                f"number {place + 1}.",
                source=subject,
                remedy="Name the raw files of all parts, in order.",
            )
        raise InputError(
            f"the data, {_count(source.heads)}, is from the sequence with the MD5 signature {' '.join(found)}, and "
            f"the trajectory, {_count(plan.heads)}, from {' '.join(expected)}.",
            source=subject,
            remedy=f"Use the files of the run that was played, or pass {argument('check_signature', False)} if the "
            "two sequences play the same.",
        )


def require_same_dwell(raw: NDArray[Any], plan: NDArray[Any], subject: str, *, excuse_default: bool) -> None:
    """Data that states no dwell time passes. With `excuse_default`, the console's default only gets a warning."""
    found, expected = raw["sample_time_us"], plan["sample_time_us"]
    wrong = np.flatnonzero((found > 0) & (expected > 0) & ~np.isclose(found, expected, 1e-4) & is_imaging(plan))
    if not len(wrong):
        return
    dwells = f"the data has a dwell time of {found[wrong[0]]:g} µs, and the trajectory one of {expected[wrong[0]]:g} µs"
    if not (excuse_default and (found[wrong] == DEFAULT_DWELL_US).all()):
        raise InputError(
            f"{dwells}. If the converter has not written the true one, pass {argument('check_dwell', False)}.",
            source=subject,
        )
    warn(f"Make sure that this is the right sequence: {dwells}. The data's may be a default, and is not used.")


def require_same_counters(
    raw: NDArray[Any], plan: NDArray[Any], owners: IntArray, labels: set[str], subject: str
) -> None:
    """Compare the counters that the scanner has recorded. Without labels, an ADC's segments must agree."""
    for label, counter in SCAN_COUNTERS.items():
        found = raw["idx"][counter]
        expected = plan["idx"][counter][owners] if label in labels else found[np.searchsorted(owners, owners)]
        imaging = is_imaging(plan)[owners]
        if label == "SLC":
            expected = _renumbered(expected, found, imaging)
        wrong = np.flatnonzero((found != expected) & imaging)
        if found.any() and len(wrong):
            raise InputError(
                f"acquisition {wrong[0]} has {label} = {found[wrong[0]]}, where {expected[wrong[0]]} is expected. The "
                f"data has {_count(raw)}, and the trajectory has {_count(plan)}. Are the parts in order? If the "
                f"scanner does not follow Pulseq's labels, pass {argument('check_counters', False)}.",
                source=subject,
            )


def _renumbered(planned: IntArray, found: IntArray, imaging: BoolArray) -> IntArray:
    """The scanner may give the slices any other numbers, one each. Each slice's first readout shows which."""
    slices, first = np.unique(planned[imaging], return_index=True)
    numbers = found[imaging][first]
    if len(np.unique(numbers)) < len(slices):
        return planned
    return np.asarray(numbers[np.searchsorted(slices, planned).clip(max=len(slices) - 1)])
