"""The gyromagnetic ratio that turns a file's Hz/m and Hz into gradients and B1."""

import math
from dataclasses import replace

from sparkling_core import Finding
from sparkling_core.hardware import PROTON_MHZ_PER_T
from sparkling_sequences.checks.interface import Scanner
from sparkling_sequences.pulseq.file import PulseqFile

#: Tables differ by less than this share for one nucleus.
SAME_NUCLEUS = 1e-3


def for_nucleus(file: PulseqFile, scanner: Scanner) -> tuple[Scanner, list[Finding]]:
    """Return the scanner with the ratio that the file defines, if it defines one, and a row that says so."""
    if file.gamma_hz_per_t is None:
        return scanner, []
    stated, own = file.gamma_hz_per_t / 1e6, scanner.hardware.gamma_mhz_per_t
    if any(math.isclose(own, ratio, rel_tol=SAME_NUCLEUS) for ratio in (stated, PROTON_MHZ_PER_T)):
        note = f"gradients and B1 are converted with the file's {stated:g} MHz/T; set the scanner to that nucleus"
        used, finding = stated, Finding("nucleus", "passed", note=note)
    else:
        note = f"the file is for {stated:g} MHz/T and the profile for {own:g}; the lower, the worse case, is used"
        used, finding = min(stated, own), Finding("nucleus", "warning", note=note)
    return replace(scanner, hardware=scanner.hardware.model_copy(update={"gamma_mhz_per_t": used})), [finding]
