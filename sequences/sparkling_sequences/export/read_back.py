"""Checking that our sequence files play what the ISMRMRD file and the timeline say."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sparkling_core import Finding, InputError, Place, Registry, Verdict
from sparkling_core.designing.limits import shortcomings
from sparkling_sequences.checks.interface import Check, Scanner
from sparkling_sequences.checks.sequence import check_file, chosen_checks
from sparkling_sequences.checks.worst import Faults, worst_of
from sparkling_sequences.export.adc_check import AcquisitionInspection
from sparkling_sequences.export.pulse_check import ExcitationInspection
from sparkling_sequences.export.scan import Scan
from sparkling_sequences.mrd.acquisitions import Acquisition
from sparkling_sequences.mrd.header import ScanHeader
from sparkling_sequences.mrd.reader import MrdFile
from sparkling_sequences.pulseq.file import PulseqFile


class Start(NamedTuple):
    """How many acquisitions come before a sequence file, and how many shots."""

    row: int = 0
    shots: int = 0


class Part(NamedTuple):
    """What one sequence file has shown."""

    findings: tuple[Finding, ...]
    digest: str
    #: Where the next one starts.
    end: Start
    te_ms: dict[int, float]
    tr_ms: float | None
    duration_s: float
    waits: bool
    repetition_starts_s: list[float]


def read_back(
    scan: Scan,
    sequences: Sequence[Path],
    mrd: Path,
    registry: Registry,
    under_way: Mapping[tuple[Path, Start], Callable[[], Part]] | None = None,
) -> Verdict:
    """Read the files from disk, run every check, and compare timing, pulses, labels and k.

    The verdict's `measured` has the files' `te_ms`, `tr_ms` and `scan_time_s`, whether they have `trigger_waits`,
    and a note on each of their `modules`. A series has its `repetitions` and `repetition_s`. `under_way` has calls of
    `read_part` that have begun. One counts only if it starts where the file before is found to end.
    """
    stored, parts, start = MrdFile(mrd), [], Start()
    if not (stored.header.tr_ms and stored.header.te_ms and stored.header.flip_angle_deg):
        raise InputError("is not the ISMRMRD file of a run: it states no TR, TE or flip angle.", source=mrd)
    for path in sequences:
        parts.append((under_way or {}).get((path, start), partial(read_part, scan, registry, path, mrd, start))())
        start = parts[-1].end
    return _verdict(scan, registry, sequences, parts, stored.header, left_over=start.row < len(stored))


def read_part(scan: Scan, registry: Registry, path: Path, mrd: Path, start: Start) -> Part:
    stored = MrdFile(mrd)
    return _compared(scan, registry, path, stored.header, stored.read(np.arange(start.row, len(stored))), start)


def read_against(
    scan: Scan, sequences: Sequence[Path], header: ScanHeader, acquisitions: Iterator[Acquisition], registry: Registry
) -> Verdict:
    """As `read_back`, against what an ISMRMRD file would hold."""
    parts = list[Part]()
    for path in sequences:
        parts.append(_compared(scan, registry, path, header, acquisitions, parts[-1].end if parts else Start()))
    return _verdict(scan, registry, sequences, parts, header, left_over=next(acquisitions, None) is not None)


def _checks(scan: Scan, registry: Registry) -> tuple[list[Check], list[Finding]]:
    return chosen_checks(registry, {name: table.options for name, table in scan.protocol.checks.items()})


def _compared(
    scan: Scan, registry: Registry, path: Path, header: ScanHeader, acquisitions: Iterator[Acquisition], start: Start
) -> Part:
    file, excitations = PulseqFile(path), ExcitationInspection(scan, scan.tr_after(start.shots), header)
    readouts = AcquisitionInspection(acquisitions, excitations)
    scanner = Scanner.of_protocol(scan.protocol, registry)
    findings = check_file(file, scanner, _checks(scan, registry)[0], [excitations, readouts]).findings
    per_tr = len(scan.timeline.setup.slices) * len(scan.timeline.shot_starts)
    return Part(
        findings, str(file.digest), Start(start.row + readouts.taken, start.shots + readouts.count // per_tr),
        readouts.te_ms, excitations.tr_ms, file.duration_s, excitations.waits, readouts.repetition_starts_s,
    )  # fmt: skip


def _verdict(
    scan: Scan, registry: Registry, paths: Sequence[Path], parts: Sequence[Part], header: ScanHeader, *, left_over: bool
) -> Verdict:
    verdicts = [
        Verdict(tuple(replace(f, where=replace(f.where, file=path.name)) if paths[1:] else f for f in part.findings))
        for path, part in zip(paths, parts, strict=True)
    ]
    pairing = Faults("ISMRMRD pairing")
    if left_over:
        pairing.add(Place(), "there are more acquisitions than ADC events")
    if header.sequence_md5 != tuple(part.digest for part in parts):
        pairing.add(Place(), "the header has the checksum of another sequence")
    te_ms = {echo: te for part in parts for echo, te in part.te_ms.items()}
    measured: dict[str, Any] = {
        "te_ms": tuple(te for _, te in sorted(te_ms.items())),
        "tr_ms": next((part.tr_ms for part in reversed(parts) if part.tr_ms), header.tr_ms[0]),
        "scan_time_s": sum(part.duration_s for part in parts),
        "trigger_waits": any(part.waits for part in parts),
    }
    if (repetitions := scan.timeline.repetitions) > 1:
        # Where no file holds the starts of two, the header's interval has to do: its TR has been read back.
        intervals_s = (b - a for part in parts for a, b in pairwise(part.repetition_starts_s))
        interval_s = next(intervals_s, (header.repetition_interval_ms or 0) / 1e3)
        measured |= {"repetitions": repetitions, "repetition_s": interval_s}
    measured |= {"modules": scan.timeline.notes, "pulseq_version": scan.pulseq_version}
    whole = Verdict((pairing.finding(), *shortcomings(scan.trajectory), *_checks(scan, registry)[1]))
    return replace(worst_of([*verdicts, whole]), measured=measured)
