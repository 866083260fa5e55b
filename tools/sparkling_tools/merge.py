"""Joining a scanner's data with the trajectory that it was acquired on."""

import copy
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from ismrmrd import xsd
from numpy.typing import NDArray

from sparkling_core import Hardware, InputError, SparklingWarning
from sparkling_core.arrays import BoolArray, IntArray
from sparkling_core.staging import staged
from sparkling_sequences.gre.mrd import PROTON_HZ_PER_T
from sparkling_sequences.gre.scan import COUNTERS
from sparkling_tools.outputs import Paths, as_paths, require_writable
from sparkling_tools.raw.acquisitions import (
    AUXILIARY,
    NO_TRAJECTORY,
    NOISE,
    Acquisition,
    Source,
    flagged,
    is_imaging,
    stated,
)
from sparkling_tools.raw.mrd import MrdFile, write_acquisitions
from sparkling_tools.raw.pulseq import PlayedReadouts
from sparkling_tools.raw.twix import TwixFile

#: What only the scanner knows of a readout. All else, geometry and counters too, is the trajectory's.
_MEASURED = (
    "measurement_uid",
    "acquisition_time_stamp",
    "physiology_time_stamp",
    "available_channels",
    "channel_mask",
    "patient_table_position",
)


@dataclass(frozen=True)
class Merged:
    """What `merge` wrote."""

    path: Path
    readouts: int
    noise_scans: int
    coils: int


def merge(
    raw: Paths,
    trajectory: Paths,
    output: str | Path,
    *,
    fov_mm: Sequence[float] | None = None,
    matrix: Sequence[int] | None = None,
    hardware: Hardware | None = None,
    check_counters: bool = True,
    force: bool = False,
) -> Merged:
    """Write one complete ISMRMRD file, or raise `InputError` if the data does not belong to the trajectory.

    `raw` is an ISMRMRD or Siemens `.dat` file, or those of a split sequence in order. `trajectory` is a
    `trajectory.mrd`, or a `.seq` or its parts. A `.seq` may need `fov_mm` and `matrix`, and the axis signs
    of the `hardware` that it was written for.
    """
    raw_paths, plan_paths, output = as_paths(raw), as_paths(trajectory), Path(output)
    require_writable([output], [*raw_paths, *plan_paths], force=force)
    if len({path.resolve() for path in raw_paths}) < len(raw_paths):
        raise InputError("a raw file is named twice. Name each part once, in the order of the sequence's parts.")
    plan = _plan(plan_paths, fov_mm, matrix, hardware)
    sources: list[Source] = [TwixFile(p) if p.suffix.lower() == ".dat" else MrdFile(p) for p in raw_paths]
    heads = np.concatenate([source.heads for source in sources])
    subject = f"{', '.join(map(str, raw_paths))} does not belong to {plan.path}"
    taken, planned, owners = _pair(heads, plan.heads, subject)
    coils = _coils(heads[taken], raw_paths)
    _require_same_sequence(sources, plan, subject)
    if check_counters:
        labels = plan.labels if isinstance(plan, PlayedReadouts) else set(COUNTERS)
        _require_same_counters(heads[taken], plan.heads[planned], owners, labels, subject)
    # Noise from the adjustments may have been received with other coils.
    noise = flagged(heads, NOISE) & (heads["active_channels"] == coils)
    if (flagged(heads, NOISE) & ~noise).any():
        warnings.warn(f"Noise scans that do not have {coils} coils are left out.", SparklingWarning, stacklevel=2)

    readouts = (readout for readout, wanted in zip(plan, planned, strict=True) if wanted)
    with staged(output.parent, force=force, replaces=[output]) as scratch:
        joined = _joined(chain.from_iterable(sources), readouts, taken, noise)
        write_acquisitions(scratch / output.name, _header(plan.header, sources[0].header, coils), joined)
    noise_scans = int(noise.sum() + flagged(plan.heads[planned], NOISE).sum())
    return Merged(output, int(is_imaging(plan.heads).sum()), noise_scans, coils)


def _plan(
    paths: list[Path], fov_mm: Sequence[float] | None, matrix: Sequence[int] | None, hardware: Hardware | None
) -> Source:
    if all(path.suffix.lower() == ".seq" for path in paths):
        signs = hardware.axis_signs if hardware else (1, 1, 1)
        return PlayedReadouts(paths, fov_mm=fov_mm, matrix=matrix, axis_signs=signs)
    if len(paths) > 1 or paths[0].suffix.lower() == ".npz":
        raise InputError("--trajectory takes one trajectory.mrd, or a .seq file or each of its parts.")
    if fov_mm or matrix or hardware:
        raise InputError(f"{paths[0]} states its geometry. --fov-mm, --matrix and --hardware are for a .seq file.")
    plan = MrdFile(paths[0])
    if not plan.heads["trajectory_dimensions"].any():
        raise InputError(f"{plan.path}: has no trajectory. Are the raw data and --trajectory swapped?")
    return plan


def _pair(raw: NDArray[Any], plan: NDArray[Any], subject: str) -> tuple[BoolArray, BoolArray, IntArray]:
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


def _coils(heads: NDArray[Any], paths: list[Path]) -> int:
    counts = np.unique(heads["active_channels"]).tolist()
    if counts == [0]:
        raise InputError(f"{paths[0]}: has no samples, only a trajectory. Give the scanner's raw data first.")
    if len(counts) > 1:
        raise InputError(f"the readouts have {' or '.join(map(str, counts))} coils. All need the same.")
    return int(counts[0])


def _require_same_sequence(sources: list[Source], plan: Source, subject: str) -> None:
    """Simulated and merged data names the sequence that it is from. A scanner's does not."""
    expected = stated(plan.header, "sequence_md5")
    for source in sources:
        if expected and (found := stated(source.header, "sequence_md5")) and found != expected:
            raise InputError(
                f"{subject}: the data, {_count(source.heads)}, is from the sequence with the MD5 {found}, "
                f"and the trajectory, {_count(plan.heads)}, from {expected}."
            )


def _require_same_counters(
    raw: NDArray[Any], plan: NDArray[Any], owners: IntArray, labels: set[str], subject: str
) -> None:
    """Compare the counters that the scanner has recorded. Without labels, an ADC's segments must agree."""
    for label, counter in COUNTERS.items():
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


def _joined(
    raw: Iterator[Acquisition], readouts: Iterator[Acquisition], taken: BoolArray, noise: BoolArray
) -> Iterator[Acquisition]:
    pieces: list[Acquisition] = []
    for acquisition, is_taken, is_noise in zip(raw, taken, noise, strict=True):
        if is_noise:
            yield Acquisition(acquisition.head, NO_TRAJECTORY, acquisition.data)
        if not is_taken:
            continue
        if not pieces:
            readout = next(readouts)
        pieces.append(acquisition)
        if len(pieces) * acquisition.data.shape[1] == readout.head["number_of_samples"]:
            head = readout.head.copy()
            for name in _MEASURED:
                head[name] = pieces[0].head[name]
            yield Acquisition(head, readout.k, np.concatenate([piece.data for piece in pieces], axis=1))
            pieces = []


def _header(planned: Any, measured: Any, coils: int) -> Any:
    """The encoding is the trajectory's: that of a Pulseq scan's raw data means nothing."""
    header = copy.deepcopy(planned)
    for name in ("subjectInformation", "studyInformation", "measurementInformation"):
        setattr(header, name, getattr(measured, name) or getattr(header, name))
    if frequency := measured.experimentalConditions.H1resonanceFrequency_Hz:
        header.experimentalConditions.H1resonanceFrequency_Hz = frequency
    system = copy.deepcopy(measured.acquisitionSystemInformation) or xsd.acquisitionSystemInformationType()
    system.receiverChannels = coils
    if not system.systemFieldStrength_T:
        system.systemFieldStrength_T = header.experimentalConditions.H1resonanceFrequency_Hz / PROTON_HZ_PER_T or None
    header.acquisitionSystemInformation = system
    return header
