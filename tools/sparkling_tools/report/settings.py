"""A trajectory's resolved protocol, as small tables of text."""

from collections.abc import Iterator, Mapping
from typing import Any

from sparkling_core import Trajectory
from sparkling_tools.text.toml import toml_value


def settings(trajectory: Trajectory) -> dict[str, dict[str, str]]:
    """Return every key with its value, by the heading of its table. The scanner's long tables come last."""
    tables = trajectory.protocol.model_dump(mode="json", exclude_none=True)
    for dotted, value in trajectory.choices.items():
        table, _, key = dotted.partition(".")
        if key:
            tables.setdefault(table, {})[f"{key} (chosen)"] = value
    tables["hardware"] = tables.pop("hardware")
    found = {f"[{name}]": keys for table in tables for name, keys in _flat(table, tables[table])}
    return found | {"Versions": dict(trajectory.versions)}


def _flat(name: str, table: Mapping[str, Any]) -> Iterator[tuple[str, dict[str, str]]]:
    """Yield a table's own keys, and then the tables within it. An empty one of those switches a plugin on."""
    inner = {key: value for key, value in table.items() if isinstance(value, dict)}
    own = {key: toml_value(_rounded(value)) for key, value in table.items() if key not in inner}
    if own := own | {key: "true" for key, value in inner.items() if not value}:
        yield name, own
    for key, value in inner.items():
        yield from _flat(f"{name}.{key}", value)


def _rounded(value: Any) -> Any:
    if isinstance(value, list):
        return [_rounded(item) for item in value]
    return float(f"{value:.7g}") if isinstance(value, float) else value
