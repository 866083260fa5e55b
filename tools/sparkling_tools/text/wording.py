"""Numbers and names as the report and the terminal show them."""

from collections.abc import Iterable

from sparkling_core import Finding, SparklingError
from sparkling_core._support.display import digits


def sides(values: Iterable[float]) -> str:
    return " × ".join(digits(value, 4) for value in values)


def duration(seconds: float) -> str:
    if seconds < 1:
        return f"{digits(1e3 * seconds)} ms"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes else f"{digits(seconds)} s"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def module_name(name: str) -> str:
    return name.replace("-", " ")


def cause(error: BaseException) -> str:
    """Return an error as a failed design lists it. One that is not ours may make no sense without its type."""
    return str(error) if isinstance(error, SparklingError) else f"{type(error).__name__}: {error}"


def details(finding: Finding) -> str:
    """Return what a check found, where, and its note."""
    worst, limit, _ = finding.figures()
    parts = worst, limit and f"against a limit of {limit}", str(finding.where) and f"({finding.where})"
    return "; ".join(filter(None, [" ".join(filter(None, parts)), finding.note]))
