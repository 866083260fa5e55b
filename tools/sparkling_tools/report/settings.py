"""A trajectory's resolved protocol, as small tables of text."""

from typing import Any

from sparkling_core import Trajectory
from sparkling_core._support.display import dotted
from sparkling_tools.text.toml import toml_value


def settings(trajectory: Trajectory) -> dict[str, dict[str, str]]:
    """Return every key with its value, by the heading of its table. The scanner's long tables come last."""
    tables = trajectory.protocol.model_dump(mode="json", exclude_none=True)
    for name, value in trajectory.choices.items():
        table, _, key = name.partition(".")
        if key:
            tables.setdefault(table, {})[f"{key} (chosen)"] = value
    tables["hardware"] = tables.pop("hardware")
    found: dict[str, dict[str, str]] = {}
    for name, value in dotted(tables):
        table, _, key = name.rpartition(".")
        found.setdefault(f"[{table}]", {})[key] = toml_value(_rounded(value))
    return found | {"Versions": dict(trajectory.versions)}


def _rounded(value: Any) -> Any:
    if isinstance(value, list):
        return [_rounded(item) for item in value]
    return float(f"{value:.7g}") if isinstance(value, float) else value
