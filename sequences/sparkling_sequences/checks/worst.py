"""Keeping the worst value of a check, and where it occurred."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from sparkling_core import Finding, FloatArray, Place, Verdict
from sparkling_sequences.pulseq.events import PlayedBlock


@dataclass
class Worst:
    value: float = 0.0
    where: Place = Place()

    def see(self, value: float, where: Callable[[], Place]) -> None:
        if value > self.value or math.isnan(value):
            self.value, self.where = float(value), where()

    def see_all(self, values: FloatArray, where: Callable[[int], Place]) -> None:
        """`where` gets the index of the worst value."""
        if len(values):
            index = int(values.argmax())
            self.see(values[index], lambda: where(index))

    def against(self, name: str, limit: float | None, unit: str, note: str = "") -> Finding:
        return Finding.measured(name, self.value, limit, unit, self.where, note)


@dataclass
class Faults:
    """For a rule that holds or does not: how often it is broken, and the first time."""

    name: str
    count: int = 0
    where: Place = Place()
    note: str = ""

    def add(self, where: Place, note: str) -> None:
        if not self.count:
            self.where, self.note = where, note
        self.count += 1

    def finding(self) -> Finding:
        return Finding.measured(self.name, self.count, 0, "faults", self.where, self.note)


def place(block: PlayedBlock, time_ns: float = 0) -> Place:
    """Return the place of a time within a block. At an ADC, the label LIN gives the shot if it is alone."""
    shot = block.labels.get("LIN") if block.adc is not None and "PAR" not in block.labels else None
    return Place(block=block.number, shot=shot, time_ms=round(float(block.start + time_ns) / 1e6, 6))


def worst_of(verdicts: Iterable[Verdict]) -> Verdict:
    """Combine the verdicts on several files, keeping the worst finding of each name."""
    severity = ["passed", "not checked", "warning", "failed"]
    found: dict[str, list[Finding]] = {}
    for verdict in verdicts:
        for finding in verdict.findings:
            found.setdefault(finding.name, []).append(finding)
    return Verdict(tuple(max(same, key=lambda f: (severity.index(f.status), f.value or 0)) for same in found.values()))
