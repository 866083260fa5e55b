"""Joining a scanner's data with the trajectory that it was acquired on."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from io import IOBase
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparkling_core import Hardware, InputError
from sparkling_core._support.arguments import naming_wrong_types
from sparkling_core._support.staging import Paths, as_paths, require_writable, staged
from sparkling_core.errors import warn
from sparkling_core.toolkit import BoolArray, argument
from sparkling_imaging.girf.formats import profile_response
from sparkling_imaging.girf.response import GradientResponse
from sparkling_imaging.merge import correcting
from sparkling_imaging.merge.placing import merged_header, merged_heads
from sparkling_imaging.merge.runs import trajectory_in
from sparkling_imaging.raw import conventions, pairing
from sparkling_imaging.raw.pulseq import PlayedReadouts
from sparkling_imaging.raw.twix import open_raw
from sparkling_sequences.labels import SCAN_COUNTERS
from sparkling_sequences.mrd.acquisitions import NO_TRAJECTORY, NOISE, Acquisition, Source, flagged, is_imaging
from sparkling_sequences.mrd.reader import MrdFile
from sparkling_sequences.mrd.writer import write_mrd


@dataclass(frozen=True)
class Merged:
    """What `merge` wrote."""

    #: The ISMRMRD file.
    path: Path
    #: The number of imaging readouts.
    readouts: int
    #: The number of noise scans.
    noise_scans: int
    #: The number of receive channels.
    coils: int
    #: The gradient errors that k is corrected for, as the header has them.
    correction: str = ""


@naming_wrong_types
def merge(
    raw: Paths,
    trajectory: Paths,
    output: str | Path | IOBase,
    *,
    fov_mm: Sequence[float] | None = None,
    matrix: Sequence[int] | None = None,
    hardware: Hardware | None = None,
    check_counters: bool = True,
    force: bool = False,
    check_signature: bool = True,
    check_dwell: bool = True,
    pulse_uses: Mapping[float, str] | None = None,
    conjugate: bool | None = None,
    girf: str | Path | GradientResponse | None = None,
    gradient_delay_us: float | Sequence[float] | None = None,
    sequence: Paths | None = None,
) -> Merged:
    """Join a scanner's raw data with its trajectory, in one complete ISMRMRD file.

    Args:
        raw: An ISMRMRD or Siemens `.dat` file, or those of a split sequence in order.
        trajectory: A `trajectory.mrd` or its run's folder; a `.seq` or its parts; or a folder of runs and `.seq`
            files, of which the scan's signature picks one.
        output: The file to write, by its name or opened for reading and writing bytes.
        fov_mm: For a `.seq`: two or three sides. Default: its definition.
        matrix: For a `.seq`: two or three sizes. Default: the smallest even one that holds k.
        hardware: A profile that names the site's response, or with whose axis signs a `.seq` was written.
        check_counters: Refuse data whose counters are not the sequence's labels.
        force: Replace `output`.
        check_signature: Refuse data that names another sequence.
        check_dwell: Refuse data that states another dwell time.
        pulse_uses: For a `.seq`: what the pulses of some flip angles in degrees are for, as in `{120: "refocusing"}`.
        conjugate: Record whether the samples have Siemens' sign. Default: by the vendor. They are stored as measured.
        girf: A gradient response or its file, with which k becomes what was played. Default: the profile's; "none" is
            none.
        gradient_delay_us: One delay, or one for each of the scanner's x, y and z, on top of that. Positive is late.
        sequence: For `girf` and `gradient_delay_us`: the `.seq` files or their folder, if they are not beside the
            `trajectory.mrd`.

    Returns:
        The file's `path`, its numbers of `readouts`, `noise_scans` and `coils`, and the `correction` of k.

    Raises:
        InputError: The data does not belong to the trajectory, or a file cannot be read.
    """
    stream = output if isinstance(output, IOBase) else None
    output = Path(os.devnull if isinstance(output, IOBase) else output)
    raw_paths, sequences, force = as_paths(raw), as_paths(sequence) if sequence else [], force or stream is not None
    require_writable([output], [*raw_paths, *as_paths(trajectory)], force=force)
    if len({path.resolve() for path in raw_paths}) < len(raw_paths):
        raise InputError(
            "a raw file is named twice.", remedy="Name each part once, in the order of the sequence's parts."
        )
    opened = cache(open_raw)  # That takes long, so a slip in the trajectory is named first.
    plan_paths = [trajectory_in(path, opened(raw_paths[0])) if path.is_dir() else path for path in as_paths(trajectory)]
    plan = _plan(plan_paths, fov_mm, matrix, hardware, pulse_uses)
    if girf is None:
        girf = profile_response((hardware and hardware.gradient_response) or plan.header.gradient_response)
    errors, record = correcting.gradient_errors(girf, gradient_delay_us)
    if isinstance(plan, PlayedReadouts):
        sequences = plan_paths
    elif errors is not None:
        sequences = correcting.sequence_files(plan, sequences)
    require_writable([output], [*plan_paths, *sequences, girf], force=force)
    sources = list(map(opened, raw_paths))
    correcting.require_uncorrected([*sources, plan])
    heads = np.concatenate([source.heads for source in sources])
    subject = f"{', '.join(map(str, raw_paths))} does not belong to {plan.path}"
    if check_signature:
        pairing.require_same_sequence(sources, plan, subject)
    pairing.require_same_field(measured := sources[0].header, plan.header, subject)
    check_counters &= not (measured.vendor or "").upper().startswith("GE")  # It counts its own views and slices.
    taken, planned, owners = pairing.pair(heads, plan.heads, subject, by_counters=check_counters)
    coils, due = pairing.coil_count(heads[taken], raw_paths), plan.heads[planned]
    if check_dwell:
        # Our own data has the true dwell time. Others' needs a signature, or the very sequence, to be excused.
        theirs = not measured.trajectory_unit
        vouched = isinstance(plan, PlayedReadouts) or bool(check_signature and measured.signatures)
        pairing.require_same_dwell(heads[taken], due[owners], subject, excuse_default=theirs and vouched)
    if check_counters:
        labels = plan.labels if isinstance(plan, PlayedReadouts) else set(SCAN_COUNTERS)
        pairing.require_same_counters(heads[taken], due, owners, labels, subject)
    if check_signature:
        pairing.warn_if_unsigned(sources, plan)
    pairing.warn_of_missing(plan.heads, planned)
    # Noise from the adjustments may have been received with other coils.
    noise = flagged(heads, NOISE) & (heads["active_channels"] == coils)
    if (flagged(heads, NOISE) & ~noise).any():
        warn(f"Noise scans that do not have {coils} coils are left out.")

    first_pieces = np.unique(owners, return_index=True)[1]
    merged, in_patient = merged_heads(heads[taken][first_pieces], due, measured, plan)
    header = replace(
        merged_header(plan, measured, conjugate),
        coils=coils,
        coordinates="patient" if in_patient else "sequence",
        gradient_correction=record or None,
    )
    if conventions.has_concomitant_field(header, plan.heads) != conventions.has_concomitant_field(header, due):
        header = replace(header, concomitant_field=True)  # The reference scan, which would have told, never came.
    first = int(is_imaging(merged).argmax())
    if not measured.coordinates:
        correcting.warn_of_console_shift(measured, heads[taken][first_pieces][first], plan)
    shift_m = plan.header.fov_offset_m * (not measured.fov_offset_applied)
    signs = (hardware.axis_signs if hardware else (1, 1, 1)) if isinstance(plan, PlayedReadouts) else None
    axes, centres_m = conventions.scanner_axes(header, merged[first]), np.zeros((len(planned), 3))
    centres_m[planned] = conventions.centres_m(header, merged)
    shapes_due = not measured.adc_phase_applied
    correction = correcting.Correction(plan, shift_m, shapes_due, errors, sequences, pulse_uses, axes, signs)
    readouts = (readout for readout, wanted in zip(correction.readouts(centres_m), planned, strict=True) if wanted)
    # The scanner takes a receiver's phase off its samples. In the opposite sign, that adds it.
    joined = _joined(
        chain.from_iterable(sources), readouts, merged, taken, noise, -1 if header.has_opposite_sign else 1
    )
    if stream is not None:
        write_mrd(stream, header, joined, whole_scan=True)
    else:
        with staged(output.parent, force=force, replaces=[output]) as scratch:
            write_mrd(scratch / output.name, header, joined, whole_scan=True)
    return Merged(output, int(is_imaging(due).sum()), int(noise.sum() + flagged(due, NOISE).sum()), coils, record)


def _plan(
    paths: list[Path],
    fov_mm: Sequence[float] | None,
    matrix: Sequence[int] | None,
    hardware: Hardware | None,
    pulse_uses: Mapping[float, str] | None,
) -> Source:
    if all(path.suffix.lower() in (".seq", ".bseq") for path in paths):
        signs = hardware.axis_signs if hardware else (1, 1, 1)
        return PlayedReadouts(paths, fov_mm=fov_mm, matrix=matrix, axis_signs=signs, pulse_uses=pulse_uses)
    if len(paths) > 1 or paths[0].suffix.lower() == ".npz":
        raise InputError(f"{argument('trajectory')} takes one trajectory.mrd, or a .seq file or each of its parts.")
    if fov_mm or matrix or pulse_uses:
        raise InputError(
            f"{paths[0]} states its k. {argument('fov_mm')}, {argument('matrix')} and {argument('pulse_uses')} are "
            "for a .seq."
        )
    if hardware and not hardware.gradient_response:
        raise InputError(
            f"{hardware.name} names no gradient_response, and its axis_signs are for a .seq.", remedy="Leave it out."
        )
    plan = MrdFile(paths[0])
    if not plan.heads["trajectory_dimensions"].any():
        raise InputError(f"has no trajectory. Are the raw data and {argument('trajectory')} swapped?", source=plan.path)
    return plan


def _joined(
    raw: Iterator[Acquisition],
    readouts: Iterator[Acquisition],
    heads: NDArray[Any],
    taken: BoolArray,
    noise: BoolArray,
    phase_sign: int,
) -> Iterator[Acquisition]:
    pieces, due = list[Acquisition](), zip(readouts, heads, strict=True)
    for acquisition, is_taken, is_noise in zip(raw, taken, noise, strict=True):
        if is_noise:
            yield Acquisition(acquisition.head, NO_TRAJECTORY, acquisition.data)
        if not is_taken:
            continue
        if not pieces:
            readout, head = next(due)
        pieces.append(acquisition)
        if len(pieces) * acquisition.data.shape[1] == head["number_of_samples"]:
            data = np.concatenate([piece.data for piece in pieces], axis=1)
            if readout.phase_shape is not None:
                data = data * np.exp(1j * phase_sign * readout.phase_shape).astype(np.complex64)
            yield Acquisition(head, readout.k, data)
            pieces = []
