"""A protocol's tables from keywords, and changes to them by dotted keys, as `--set` makes them."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from sparkling_core._support.model import Model, tidy_keys
from sparkling_core._support.spelling import suggest
from sparkling_core.errors import InputError
from sparkling_core.values.hardware import Hardware
from sparkling_core.values.tables import CHOSEN, COLLECTIONS, Geometry, Limits, Optimizer, Readout, Sequence

_FIXED: dict[str, type[Model]] = {"geometry": Geometry, "readout": Readout, "limits": Limits, "optimizer": Optimizer}
_TABLES = {"hardware", "sequence", "coils", "export", *_FIXED, *CHOSEN, *COLLECTIONS}

#: Returns the class of a sequence type by its name, or None if that is not installed.
SequenceLookup = Callable[[str], Any]


def as_tables(
    *layers: Mapping[str, Any], sequences: SequenceLookup, profile: Callable[[str | Path], Hardware]
) -> dict[str, Any]:
    """Return a protocol's tables, given whole tables, dotted keys, bare keys such as `shots`, and plugins' names.

    Each layer overrides those before it, key by key.
    """
    tables: dict[str, Any] = {"sequence": {}}
    for keys in map(tidy_keys, layers):
        whole = {name: _as_table(name, keys.pop(name)) for name in _TABLES & set(keys)}
        dotted: dict[str, Any] = {}
        for name, table in whole.items():
            if isinstance(table, Mapping) and name != "hardware" and tables.get(name):
                dotted |= {f"{name}.{key}": value for key, value in table.items()}
            else:
                tables[name] = table
        for key, value in keys.items():
            full = key if "." in key else f"{_home(key, tables | whole, sequences)}.{key}"
            home, _, name = full.partition(".")
            if full in dotted or (isinstance(whole.get(home), Mapping) and name in whole[home]):
                raise InputError(f"{full} is given twice.", remedy="Keep one.")
            dotted[full] = value
        if dotted:
            plain = {name: t.model_dump(exclude_none=True) if isinstance(t, Model) else t for name, t in tables.items()}
            tables = overridden({"geometry": {}, "readout": {}} | plain, dotted, profile)
    return tables


def require_in_tables(tables: Mapping[str, Any], sequences: SequenceLookup) -> None:
    """Name the table of a bare key, where it may not stand alone."""
    for key in (key for key in tidy_keys(tables) if key not in _TABLES):
        try:
            home = _home(key, {"sequence": None, **tables}, sequences, guess=False)
        except InputError:
            continue  # Validation has the words for a key that no table knows.
        raise InputError(f"{key} is not a known key outside its table.", key=key, remedy=f"Did you mean {home}.{key}?")


def _as_table(name: str, given: Any) -> Any:
    if isinstance(given, Model) and hasattr(given, "kind"):
        raise InputError(
            f"{name} takes a dict of a plugin's name and options, and not the plugin itself. "
            f"A design finds one of your own through `Registry({type(given).__name__})`."
        )
    return {"name": given} if name in CHOSEN and isinstance(given, str) else given


def _home(key: str, tables: Mapping[str, Any], sequences: SequenceLookup, *, guess: bool = True) -> str:
    """Return the table of a bare key. `name` has none: every plugin has one.

    A sequence type that is not installed is guessed to have the keys that no table knows. It will judge them later.
    """
    chosen = tables["sequence"].get("type") if isinstance(tables["sequence"], Mapping) else None
    own = sequences(str(chosen or Sequence().type))
    models = {"export": kind.export_options, "sequence": kind} if (kind := own or sequences(Sequence().type)) else {}
    homes = {
        known: home for home, model in (models | _FIXED).items() for known in model.known_keys() if known != "name"
    }
    if key not in homes and (own or not guess or key == "name"):
        raise InputError(f"{key} is not a known key.", key=key, remedy=suggest(key, [*homes, *_TABLES]))
    return homes.get(key, "sequence")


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
