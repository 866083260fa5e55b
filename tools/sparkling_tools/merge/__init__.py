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

from sparkling_core import Hardware, InputError, SparklingWarning
from sparkling_core.arrays import BoolArray
from sparkling_core.staging import staged
from sparkling_sequences.fat import PROTON_HZ_PER_T
from sparkling_sequences.labels import SCAN_COUNTERS
from sparkling_sequences.mrd.acquisitions import (
    NO_TRAJECTORY,
    NOISE,
    Acquisition,
    Source,
    flagged,
    is_imaging,
)
from sparkling_sequences.mrd.reader import MrdFile
from sparkling_sequences.mrd.writer import write_mrd
from sparkling_tools.files.outputs import Paths, as_paths, require_writable
from sparkling_tools.merge.pairing import coil_count, pair, require_same_counters, require_same_sequence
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
    taken, planned, owners = pair(heads, plan.heads, subject)
    coils = coil_count(heads[taken], raw_paths)
    require_same_sequence(sources, plan, subject)
    if check_counters:
        labels = plan.labels if isinstance(plan, PlayedReadouts) else set(SCAN_COUNTERS)
        require_same_counters(heads[taken], plan.heads[planned], owners, labels, subject)
    # Noise from the adjustments may have been received with other coils.
    noise = flagged(heads, NOISE) & (heads["active_channels"] == coils)
    if (flagged(heads, NOISE) & ~noise).any():
        warnings.warn(f"Noise scans that do not have {coils} coils are left out.", SparklingWarning, stacklevel=2)

    readouts = (readout for readout, wanted in zip(plan, planned, strict=True) if wanted)
    with staged(output.parent, force=force, replaces=[output]) as scratch:
        joined = _joined(chain.from_iterable(sources), readouts, taken, noise)
        write_mrd(scratch / output.name, _header(plan.header, sources[0].header, coils), joined)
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
