"""Peripheral nerve and cardiac stimulation over a stream of gradients."""

from dataclasses import replace

from sparkling_core import Finding
from sparkling_core.values.hardware import GUESSED_SCALE
from sparkling_sequences.checks.interface import Check, Inspection, Scanner
from sparkling_sequences.checks.nerves import Nerve, nerve_for
from sparkling_sequences.checks.stream import Piece
from sparkling_sequences.pulseq.file import PulseqFile
from sparkling_sequences.stimulation.interface import MissingModelError, chosen_plugin

#: Systems with a cardiac model are stronger than this. Of a weaker one's profile, none is expected.
CARDIAC_FROM_MT_PER_M = 100
_REMEDY = "set limits.pns_percent for a design; in a sequence of your own, also slow the other gradients"


class PnsCheck(Check):
    """Nerve and cardiac stimulation, as written and in the worst rotation."""

    name = "pns"
    rank = 2

    def inspect(self, file: PulseqFile, scanner: Scanner) -> Inspection:
        return PnsInspection(scanner)


class PnsInspection(Inspection):
    """Follows each of the profile's models."""

    def __init__(self, scanner: Scanner) -> None:
        self._scanner, hardware = scanner, scanner.hardware
        #: By the name of its row: each nerve, and where its normal mode ends; or why it is not checked.
        self._nerves: dict[str, tuple[Nerve, float]] = {}
        self._unchecked: dict[str, str] = {}
        for name in hardware.stimulation_models:
            try:
                plugin = chosen_plugin(hardware, name, scanner.registry)
            except MissingModelError as error:
                self._unchecked |= dict.fromkeys((name, f"{name}, worst rotation"), str(error))
            else:
                self._nerves[name] = nerve_for(plugin.model(hardware.raster_s)), plugin.normal_percent
        lacks = "the profile has no {}; see `sparkling hardware`".format
        if hardware.pns is None:
            self._unchecked |= dict.fromkeys(("PNS", "PNS, worst rotation"), lacks("PNS parameters"))
        if hardware.cardiac is None and hardware.gradient_mt_per_m > CARDIAC_FROM_MT_PER_M:
            self._unchecked["cardiac stimulation"] = lacks("cardiac model")
        self.memory_s = max((nerve.memory_steps for nerve, _ in self._nerves.values()), default=0) * hardware.raster_s

    def see_gradients(self, piece: Piece) -> None:
        for nerve, _ in self._nerves.values():
            nerve.see(piece)

    def findings(self) -> list[Finding]:
        findings = [finding for name, followed in self._nerves.items() for finding in self._rows(name, *followed)]
        if self._scanner.hardware.has_guessed_pns_scale:
            findings.append(Finding("PNS scale", "warning", note=GUESSED_SCALE))
        return findings + [Finding(name, "not checked", note=note) for name, note in self._unchecked.items()]

    def _rows(self, name: str, nerve: Nerve, normal_percent: float) -> tuple[Finding, Finding]:
        written = nerve.written.against(name, self._scanner.pns_percent, "%")
        beyond = f"the normal operating mode, which ends at {normal_percent:g} %"
        if written.status == "failed":
            remedy = "design the shots again for this limit" if self._scanner.pns_designed else _REMEDY
            written = replace(written, note=remedy)
        elif nerve.written.against(name, normal_percent, "%").status == "failed":
            note = f"beyond {beyond}; limits.pns_percent = {normal_percent:g} stays within it"
            written = replace(written, status="warning", note=note)
        worst = nerve.rotated()
        rotated = worst.against(f"{name}, worst rotation", 100, "%")
        if rotated.status == "failed":
            rotated = replace(rotated, status="warning", note="some rotations of the FOV exceed the limit")
        elif written.status == "passed" and worst.against(name, normal_percent, "%").status == "failed":
            rotated = replace(rotated, status="warning", note=f"some rotations of the FOV go beyond {beyond}")
        return written, rotated
