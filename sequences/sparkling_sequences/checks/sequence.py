"""Checking any Pulseq file against a scanner's profile."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from sparkling_core import Finding, Hardware, InputError, Registry, Verdict
from sparkling_core._support.arguments import naming_wrong_types
from sparkling_core._support.model import tidy_keys
from sparkling_core.values.hardware import PROTON_MHZ_PER_T
from sparkling_sequences.checks.echoes import EchoCheck
from sparkling_sequences.checks.events import EventCheck
from sparkling_sequences.checks.gradients import GradientCheck
from sparkling_sequences.checks.interface import Check, Inspection, Scanner
from sparkling_sequences.checks.pns import PnsCheck
from sparkling_sequences.checks.resonances import BandCheck
from sparkling_sequences.checks.segments import SegmentCheck
from sparkling_sequences.checks.stream import Piece, Stream
from sparkling_sequences.checks.whole_file import FileCheck
from sparkling_sequences.pulseq.file import PulseqFile

BUILT_IN_CHECKS = (GradientCheck, PnsCheck, BandCheck, EventCheck, SegmentCheck, EchoCheck, FileCheck)
#: Tables of gyromagnetic ratios differ by less than this share for one nucleus.
SAME_NUCLEUS = 1e-3


@naming_wrong_types
def check_sequence(
    path: str | Path,
    hardware: Hardware,
    *,
    per_axis: bool = False,
    options: Mapping[str, Mapping[str, Any]] | None = None,
    registry: Registry | None = None,
) -> Verdict:
    """Run every installed check on a Pulseq file of version 1.2 to 1.5.

    Args:
        path: Anyone's file.
        hardware: The profile to hold it to.
        per_axis: Limit each axis and not the vector norm, for a FOV that will not be rotated.
        options: The options of some checks, by the check's name.
        registry: The plugins. Default: the installed ones.

    Returns:
        The findings of all checks. A broken limit is a failed finding, and raises nothing.

    Raises:
        InputError: If the file cannot be read, or `options` names an unknown check or key.
    """
    registry, options = registry or Registry(), tidy_keys(options or {})
    for name in options:
        registry.find(Check, name)
    checks, skipped = chosen_checks(registry, options)
    file = PulseqFile(path, segment_gap_us=hardware.segment_gap_us or 0)
    verdict = check_file(file, Scanner.of_hardware(hardware, per_axis=per_axis, registry=registry), checks)
    return Verdict((*verdict.findings, *skipped))


def chosen_checks(registry: Registry, options: Mapping[str, Mapping[str, Any]]) -> tuple[list[Check], list[Finding]]:
    """Return the checks to run, and a finding for each that cannot: no check may drop out unseen."""
    names = dict.fromkeys(entry.name for entry in registry.entries("check"))
    if lacking := [check.name for check in BUILT_IN_CHECKS if check.name not in names]:
        raise InputError(f"the built-in check {lacking[0]!r} is not registered.", remedy="Install sparkling-mri again.")
    offered = sorted((registry.find(Check, name) for name in names), key=lambda check: check.rank)
    causes = {name: "its plugin is not installed" for name in options if name not in names}
    causes |= {check.name: f"it {missing}" for check in offered if (missing := check.missing())}
    if registry.broken:
        causes["other plugins"] = f"any checks in {', '.join(registry.broken)}, which failed to load"
    checks = [
        check.parse(options.get(check.name.lower(), {}), table=f"checks.{check.name}")
        for check in offered
        if check.name not in causes
    ]
    return checks, [Finding(name, "not checked", note=cause) for name, cause in causes.items()]


def check_file(file: PulseqFile, scanner: Scanner, checks: Sequence[Check], also: Sequence[Inspection] = ()) -> Verdict:
    """Check a file in one pass over its blocks, which `also` get to see too."""
    scanner, nucleus = _for_nucleus(file, scanner)
    inspections = [*(check.inspect(file, scanner) for check in checks), *also]

    def consume(piece: Piece) -> None:
        for inspection in inspections:
            inspection.see_gradients(piece)

    stream = Stream(scanner.hardware, max(inspection.memory_s for inspection in inspections), consume)
    for block in file.blocks():
        for inspection in inspections:
            inspection.see(block)
        stream.see(block)
    stream.close()
    return Verdict((*(finding for inspection in inspections for finding in inspection.findings()), *nucleus))


def _for_nucleus(file: PulseqFile, scanner: Scanner) -> tuple[Scanner, list[Finding]]:
    """Return the scanner with the γ that the file defines, if it defines one, and a row that says so."""
    if file.gamma_hz_per_t is None:
        return scanner, []
    defined, own = file.gamma_hz_per_t / 1e6, scanner.hardware.gamma_mhz_per_t
    if any(math.isclose(own, ratio, rel_tol=SAME_NUCLEUS) for ratio in (defined, PROTON_MHZ_PER_T)):
        note = f"gradients and B1 are converted with the file's {defined:g} MHz/T; set the scanner to that nucleus"
        used, finding = defined, Finding("nucleus", "passed", note=note)
    else:
        note = f"the file is for {defined:g} MHz/T and the profile for {own:g}; the lower, the worse case, is used"
        used, finding = min(defined, own), Finding("nucleus", "warning", note=note)
    return replace(scanner, hardware=scanner.hardware.model_copy(update={"gamma_mhz_per_t": used})), [finding]
