"""The outcome of checking a trajectory or a sequence."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Literal, Self

from sparkling_core.errors import LimitError

Status = Literal["passed", "failed", "warning", "not checked"]

#: Relative slack for float64 rounding, so that a value at its limit passes.
ROUNDING = 1e-9


@dataclass(frozen=True)
class Place:
    """Where a worst value occurs. Blocks count from 1, as in a Pulseq file; shots from 0."""

    file: str | None = None
    block: int | None = None
    shot: int | None = None
    time_ms: float | None = None

    def __str__(self) -> str:
        parts = [
            self.file,
            self.block is not None and f"block {self.block}",
            self.shot is not None and f"shot {self.shot}",
            self.time_ms is not None and f"{self.time_ms:.2f} ms",
        ]
        return ", ".join(part for part in parts if part)


@dataclass(frozen=True)
class Finding:
    """One check: its worst value against its limit."""

    name: str
    status: Status
    value: float | None = None
    limit: float | None = None
    unit: str = ""
    where: Place = Place()
    note: str = ""

    @classmethod
    def measured(
        cls, name: str, value: float, limit: float | None, unit: str, where: Place = Place(), note: str = ""
    ) -> Self:
        """Compare `value` with an upper limit. Without a limit it is not checked; NaN fails."""
        if limit is None:
            return cls(name, "not checked", float(value), None, unit, where, note or "the profile has no limit")
        status: Status = "passed" if value <= limit * (1 + ROUNDING) else "failed"
        return cls(name, status, float(value), float(limit), unit, where, note)

    @property
    def margin_percent(self) -> float | None:
        """How much of the limit is left; negative when it is broken."""
        return None if self.value is None or not self.limit else 100 * (1 - self.value / self.limit)

    def figures(self) -> tuple[str, str, str]:
        """Return the worst value, the limit and the margin, as a table shows them."""
        return (
            "" if self.value is None else f"{self.value:.5g} {self.unit}",
            "" if self.limit is None else f"{self.limit:.5g}",
            "" if self.margin_percent is None else f"{self.margin_percent:.2f} %",
        )

    def __str__(self) -> str:
        parts = [
            self.value is not None and f"{self.value:.6g} {self.unit}".strip(),
            self.limit is not None and f"against a limit of {self.limit:.6g}",
            str(self.where) and f"({self.where})",
            self.note and f"– {self.note}",
        ]
        return f"{self.name}: {' '.join(part for part in parts if part)}"


@dataclass(frozen=True)
class Verdict:
    """All the checks made on one thing."""

    findings: tuple[Finding, ...]
    #: What reading a file back has measured besides, such as `tr_ms`. A summary states no other times.
    measured: Mapping[str, Any] = field(default_factory=dict, repr=False, compare=False)

    @property
    def passed(self) -> bool:
        """Whether nothing failed. What was not checked neither passes nor fails."""
        return not self.failures

    @property
    def failures(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.status == "failed"]

    def named(self, status: Status) -> list[str]:
        """Return the names of the checks with that result."""
        return [finding.name for finding in self.findings if finding.status == status]

    def __getitem__(self, name: str) -> Finding:
        return {finding.name: finding for finding in self.findings}[name]

    def require(self, subject: str) -> None:
        """Raise `LimitError` unless `subject` passed."""
        if not self.passed:
            raise LimitError("\n  ".join([f"{subject} failed its checks:", *map(str, self.failures)]))

    def as_dict(self) -> dict[str, Any]:
        """Return the verdict as `check.json` holds it."""
        checks = [asdict(finding) | {"margin_percent": finding.margin_percent} for finding in self.findings]
        return {"passed": self.passed, "checks": checks}
