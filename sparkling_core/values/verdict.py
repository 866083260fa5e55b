"""The outcome of checking a trajectory or a sequence."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Literal, Self

from sparkling_core._support.display import digits, html_table
from sparkling_core._support.spelling import suggest
from sparkling_core.errors import LimitError

Status = Literal["passed", "failed", "warning", "not checked"]
_NOT_PASSED: tuple[Status, ...] = ("failed", "warning", "not checked")

#: Relative slack for float64 rounding, so that a value at its limit passes.
ROUNDING = 1e-9


@dataclass(frozen=True)
class Place:
    """Where a worst value occurs."""

    #: The file's name.
    file: str | None = None
    #: Counted from 1, as in a Pulseq file.
    block: int | None = None
    #: Counted from 0.
    shot: int | None = None
    #: From the start of the file or, in a trajectory, of the shot.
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

    #: What a table calls it, and what `verdict[name]` finds it by.
    name: str
    #: "passed", "failed", "warning" or "not checked".
    status: Status
    #: The worst value, in `unit`.
    value: float | None = None
    #: The largest that is allowed.
    limit: float | None = None
    #: Such as "mT/m".
    unit: str = ""
    #: Where the worst value occurs.
    where: Place = Place()
    #: What else a reader should know, such as a remedy.
    note: str = ""

    @classmethod
    def measured(
        cls, name: str, value: float, limit: float | None, unit: str, where: Place = Place(), note: str = ""
    ) -> Self:
        """Compare a value with an upper limit.

        Args:
            name: What a table calls the check.
            value: The worst that was found. NaN fails.
            limit: The largest that passes. With None the status is "not checked".
            unit: Of both.
            where: Where the value occurs.
            note: What else a reader should know.
        """
        if limit is None:
            return cls(name, "not checked", float(value), None, unit, where, note or "the profile has no limit")
        status: Status = "passed" if value <= limit * (1 + ROUNDING) else "failed"
        return cls(name, status, float(value), float(limit), unit, where, note)

    @property
    def margin_percent(self) -> float | None:
        """How much of the limit is left; negative when it is broken."""
        return None if self.value is None or not self.limit else 100 * (1 - self.value / self.limit)

    def figures(self) -> tuple[str, str, str]:
        """Return the worst value, limit and margin. A value beyond its limit has the digits that show it."""
        value, limit, margin = self.value, self.limit, self.margin_percent
        stated = "" if limit is None else digits(limit, 4)
        if value is None:
            return "", stated, ""
        if limit is not None and value > limit and self.status != "passed":
            worst = next((text for n in range(4, 17) if float(text := digits(value, n)) > limit), digits(value))
        elif 0 < abs(value) < 0.001 and (limit is None or limit >= 0.01):
            worst = "< 0.001"
        else:
            worst = digits(value, 3 + (abs(value) >= 100))
        if margin is None or math.isnan(margin):
            left = ""
        elif margin < 0 and self.status != "passed":
            left = f"{digits(margin, 2)} %" if margin >= -1000 else "< -1000 %"
        else:
            left = f"{max(margin, 0):.{int(margin < 10)}f} %"
        unit = "fault" if (value, self.unit) == (1, "faults") else self.unit
        return f"{worst} {unit}".strip(), stated, left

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
    """All the checks made on one thing. `verdict["slew"]` is one of them."""

    #: In the order of a table.
    findings: tuple[Finding, ...]
    #: What reading a file back has measured besides, such as `tr_ms`. A summary states no other times.
    measured: Mapping[str, Any] = field(default_factory=dict, repr=False, compare=False)

    @property
    def passed(self) -> bool:
        """Whether nothing failed. What was not checked neither passes nor fails."""
        return not self.failures

    @property
    def failures(self) -> list[Finding]:
        """The checks that failed."""
        return [finding for finding in self.findings if finding.status == "failed"]

    def named(self, status: Status) -> list[str]:
        """Return the names of the checks with one result.

        Args:
            status: "passed", "failed", "warning" or "not checked".
        """
        return [finding.name for finding in self.findings if finding.status == status]

    def __getitem__(self, name: str) -> Finding:
        by_name = {finding.name: finding for finding in self.findings}
        if name not in by_name:
            (error := KeyError(name)).add_note(suggest(str(name), by_name))
            raise error
        return by_name[name]

    def __repr__(self) -> str:
        others = (f"{status}: {self.named(status)}" for status in _NOT_PASSED if self.named(status))
        passed = f"{len(self.named('passed'))} of {len(self.findings)} checks passed"
        return f"<Verdict: {'; '.join([passed, *others])}>"

    def _repr_html_(self) -> str:
        first = sorted(self.findings, key=lambda finding: (*_NOT_PASSED, "passed").index(finding.status))
        rows = ((f.name, f.status, *f.figures(), f.where, f.note) for f in first)
        heading = ("check", "result", "worst", "limit", "margin", "where", "note")
        return html_table("No check failed" if self.passed else "Failed", rows, heading)

    def require(self, subject: str) -> None:
        """Raise `LimitError` if a check failed.

        Args:
            subject: What was checked. The message starts with it.
        """
        if not self.passed:
            raise LimitError("\n  ".join([f"{subject} failed its checks:", *map(str, self.failures)]))

    def as_dict(self) -> dict[str, Any]:
        """Return the verdict as `check.json` holds it."""
        checks = [asdict(finding) | {"margin_percent": finding.margin_percent} for finding in self.findings]
        return {"passed": self.passed, "checks": checks}
