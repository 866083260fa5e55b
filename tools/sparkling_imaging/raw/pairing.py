"""Finding which raw readout is which planned one, and refusing data of another sequence."""

from itertools import groupby, product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparkling_core import InputError
from sparkling_core.errors import log, warn
from sparkling_core.toolkit import BoolArray, IntArray, argument
from sparkling_sequences.fat import PROTON_HZ_PER_T
from sparkling_sequences.labels import SCAN_COUNTERS
from sparkling_sequences.mrd.acquisitions import AUXILIARY, CALIBRATION, NOISE, Source, flagged, is_imaging
from sparkling_sequences.mrd.header import ScanHeader

#: What Siemens' header states for a Pulseq scan whatever its ADCs are, and what a converter may copy from there.
DEFAULT_DWELL_US = 10
#: Scanners of one nominal field differ by less than this share.
_SAME_FIELD = 0.1
_LINES = [SCAN_COUNTERS[label] for label in ("LIN", "PAR", "REP")]
_Pairs = tuple[BoolArray, BoolArray, IntArray]


def pair(raw: NDArray[Any], plan: NDArray[Any], subject: str, *, by_counters: bool) -> _Pairs:
    """Return the raw and the planned readouts that go together, and which planned one each raw one is.

    The scanner may or may not have flagged the sequence's noise scans and navigators as such. It may have been stopped,
    and where its counters show which, readouts may be missing on the way.
    """
    left_out = ((NOISE, NOISE), (NOISE, np.uint64(0)), (NOISE | AUXILIARY,) * 2)
    ways = [(~flagged(raw, of_raw), ~flagged(plan, of_plan)) for of_raw, of_plan in left_out]
    starts = [pairs for way in ways if (pairs := _from_start(raw, plan, *way))]
    for (taken, planned), pairs in product(ways, starts):
        if np.array_equal(taken, pairs[0]) and np.array_equal(planned, pairs[1]):
            return pairs
    if by_counters and raw["idx"][_LINES[0]].any():
        starts = [pairs for pairs in starts if _has_planned_lines(raw, plan, *pairs)]
        starts = starts or [pairs for way in ways if (pairs := _with_gaps(raw, plan, *way))]
    elif np.isin(raw["number_of_samples"][flagged(raw, NOISE)], raw["number_of_samples"][is_imaging(raw)]).any():
        starts = starts[:1]
    if len(counts := {int(is_imaging(plan[planned]).sum()) for _, planned, _ in starts}) == 1 and 0 not in counts:
        return starts[0]
    doubt = "If the scan was stopped, nothing tells which are its noise scans. " * (len(counts) > 1)
    raise InputError(
        f"the data has {_count(raw)}, and the trajectory has {_count(plan)}. {doubt}For a split sequence, give the raw "
        "files of all its parts.",
        source=subject,
    )


def _from_start(raw: NDArray[Any], plan: NDArray[Any], taken: BoolArray, planned: BoolArray) -> _Pairs | None:
    """Return None unless equal segments make up the first ADC events exactly, but for an unfinished last one."""
    pieces, wholes = raw["number_of_samples"][taken], plan["number_of_samples"][planned]
    ends, whole_ends = np.cumsum(pieces, dtype=np.int64), np.cumsum(wholes, dtype=np.int64)
    if not (len(ends) and len(wholes) and pieces.all() and wholes.all()) or ends[-1] > whole_ends[-1]:
        return None
    owners, count = np.searchsorted(whole_ends, ends), int(np.searchsorted(whole_ends, ends[-1], "right"))
    owners = owners[owners < count]
    if not len(owners) or (np.bincount(owners)[owners] * pieces[: len(owners)] != wholes[owners]).any():
        return None
    return taken & (np.cumsum(taken) <= len(owners)), planned & (np.cumsum(planned) <= count), owners


def _has_planned_lines(
    raw: NDArray[Any], plan: NDArray[Any], taken: BoolArray, planned: BoolArray, owners: IntArray
) -> bool:
    due = plan[planned][owners]
    return bool((raw["idx"][_LINES][taken] == due["idx"][_LINES])[is_imaging(due)].all())


def _with_gaps(raw: NDArray[Any], plan: NDArray[Any], taken: BoolArray, planned: BoolArray) -> _Pairs | None:
    """Return None unless the counters of whole ADC events fit in among the planned ones in just one way."""
    names = list(SCAN_COUNTERS.values())
    runs = [(key, list(run)) for key, run in groupby(np.flatnonzero(taken), lambda row: raw["idx"][names][row].item())]
    found = [(key, int(raw["number_of_samples"][run].sum())) for key, run in runs]
    due = list(zip(plan["idx"][names].tolist(), plan["number_of_samples"].tolist(), strict=True))
    fits = []
    for step in (1, -1):
        rows = iter(np.flatnonzero(planned)[::step].tolist())
        fits.append([next((row for row in rows if due[row] == key), -1) for key in found[::step]][::step])
    if not found or fits[0] != fits[1] or -1 in fits[0]:
        return None
    return taken, np.isin(np.arange(len(plan)), fits[0]), np.repeat(np.arange(len(runs)), [len(r) for _, r in runs])


def warn_of_missing(plan: NDArray[Any], planned: BoolArray) -> None:
    missing = ~planned & ~flagged(plan, NOISE | AUXILIARY)
    kinds = {
        "readouts": is_imaging(plan),
        "lines of the reference scan": flagged(plan, CALIBRATION) & ~is_imaging(plan),
    }
    if lacks := [
        f"{(missing & own).sum()} of the {own.sum()} {kind}" for kind, own in kinds.items() if (missing & own).any()
    ]:
        warn(f"The data lacks {' and '.join(lacks)}. Was the scan stopped, or is a part missing? The rest is used.")


def require_same_field(measured: ScanHeader, planned: ScanHeader, subject: str) -> None:
    """A scanner's frequency is that of the nucleus, so it only tells the field for protons."""
    found_t, due_t = (h.b0_t or h.proton_hz / PROTON_HZ_PER_T * (not planned.larmor_hz) for h in (measured, planned))
    if found_t and due_t and abs(found_t / due_t - 1) > _SAME_FIELD:
        raise InputError(
            f"the data was acquired at {found_t:.3g} T, and the sequence was made for {due_t:.3g} T.",
            source=subject,
            remedy=f"If it was played there all the same, give its .seq as {argument('trajectory')}.",
        )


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


def warn_if_unsigned(sources: list[Source], plan: Source) -> None:
    if unsigned := [source.path for source in (*sources, plan) if not source.header.signatures]:
        log.warning(
            f"It could not be verified that the data is from {plan.path}, as {unsigned[0].name} has no signature. "
            "Another sequence with such readouts would pass too. If you are sure, pass "
            f"{argument('check_signature', False)}."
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
