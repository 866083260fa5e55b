"""Checks on a file as a whole."""

from dataclasses import dataclass

from sparkling_core import Finding, Hardware
from sparkling_sequences.checks.interface import Check, Inspection, Scanner
from sparkling_sequences.pulseq.file import PulseqFile

ROTATIONS_FROM = (1, 5, 1)


class FileCheck(Check):
    """The signature, the size, what an interpreter would misread, and extensions whose effect is not followed."""

    name = "file"
    rank = 5

    def inspect(self, file: PulseqFile, scanner: Scanner) -> Inspection:
        return _WholeFile(file, scanner.hardware)


@dataclass
class _WholeFile(Inspection):
    file: PulseqFile
    hardware: Hardware

    def findings(self) -> list[Finding]:
        file = self.file
        if file.signature is None:
            signature = Finding("signature", "not checked", note="the file is not signed")
        elif file.signature == file.digest:
            signature = Finding("signature", "passed")
        else:
            signature = Finding("signature", "failed", note="the file, or its line ends, changed after it was signed")
        faults = file.parser_faults()
        findings = [
            signature,
            Finding.measured("file size", file.size_bytes / 1e6, self.hardware.file_size_mb, "MB"),
            Finding.measured("file format", len(faults), 0, "faults", note=next(iter(faults), "")),
        ]
        if self.hardware.pulseq_version is not None:
            findings.append(self._version())
        if unknown := file.extensions.unknown:
            findings.append(Finding("extensions", "not checked", note=f"the effect of {', '.join(unknown)} is ignored"))
        return findings

    def _version(self) -> Finding:
        file, hardware = self.file, self.hardware
        reads = f"the interpreter reads up to {hardware.pulseq_version}"
        if not hardware.reads_pulseq(version := (*file.version, file.revision)):
            return Finding("Pulseq version", "failed", note="the file is {}.{}.{}, and {}".format(*version, reads))
        used = {*file.extensions.names, *file.definitions.get("RequiredExtensions", ())}
        if "ROTATIONS" in used and not hardware.reads_pulseq(ROTATIONS_FROM):
            return Finding("Pulseq version", "failed", note=f"the extension ROTATIONS needs 1.5.1, and {reads}")
        return Finding("Pulseq version", "passed", note=reads)
