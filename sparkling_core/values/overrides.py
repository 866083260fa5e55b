"""Changing a protocol's tables by dotted keys, as `--set` does."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from sparkling_core._support.model import tidy_keys
from sparkling_core.errors import InputError
from sparkling_core.values.hardware import Hardware
from sparkling_core.values.tables import CHOSEN, COLLECTIONS


def overridden(
    tables: Mapping[str, Any], overrides: Mapping[str, Any], profile: Callable[[str | Path], Hardware]
) -> dict[str, Any]:
    """Return changed copies of the tables. `profile` finds a named one, if its keys are to change."""
    result = {name: tidy_keys(table) if isinstance(table, dict) else table for name, table in tables.items()}
    # Whole tables and names go first: choosing another plugin drops the options of the one before.
    ordered = sorted(tidy_keys(overrides).items(), key=lambda item: ("." in item[0], not item[0].endswith(".name")))
    for dotted, value in ordered:
        head = dotted.partition(".")[0]
        *names, key = dotted.split(".", {"hardware": -1, "optimizer": 2, **dict.fromkeys(COLLECTIONS, 2)}.get(head, 1))
        if names and head == "hardware" and isinstance(hardware := result.get(head), str | Path | Hardware):
            result[head] = (hardware if isinstance(hardware, Hardware) else profile(hardware)).model_dump()
        table = result
        for name in names:
            inner = table.get(name, {})
            if not isinstance(inner, Mapping) and not (isinstance(inner, bool) and table is not result):
                raise InputError(f"{dotted} cannot be set: {name} is not a table here.")
            table[name] = table = {} if isinstance(inner, bool) else tidy_keys(inner)
        if key == "name" and head in CHOSEN and _name(table.get("name", value)) != _name(value):
            table.clear()
        if value is not True or not isinstance(table.get(key), Mapping) or not names:
            table[key] = dict(value) if isinstance(value, Mapping) else value
    return result


def _name(value: object) -> str:
    return str(value).strip().lower()
