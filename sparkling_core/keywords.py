"""Sorting a protocol's keywords into its tables."""

from collections.abc import Mapping
from typing import Any

from sparkling_core._support.model import Model, tidy_keys
from sparkling_core._support.spelling import suggest
from sparkling_core.errors import InputError
from sparkling_core.interfaces import Plugin, SequenceOptions
from sparkling_core.overrides import CHOSEN, COLLECTIONS, overridden
from sparkling_core.registry import Registry, installed
from sparkling_core.tables import Geometry, Limits, Optimizer, Readout, Sequence

_FIXED: dict[str, type[Model]] = {"geometry": Geometry, "readout": Readout, "limits": Limits, "optimizer": Optimizer}
_PICKED = [interface.kind for interface in CHOSEN]
_TABLES = {"hardware", "sequence", "export", *_FIXED, *_PICKED, *COLLECTIONS}


def as_tables(*layers: Mapping[str, Any]) -> dict[str, Any]:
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
            home, _, name = (full := key if "." in key else f"{_home(key, tables | whole)}.{key}").partition(".")
            if full in dotted or (isinstance(whole.get(home), Mapping) and name in whole[home]):
                raise InputError(f"{full} is given twice.", remedy="Keep one.")
            dotted[full] = value
        if dotted:
            plain = {name: t.model_dump(exclude_none=True) if isinstance(t, Model) else t for name, t in tables.items()}
            tables = overridden({"geometry": {}, "readout": {}} | plain, dotted, lambda name: Registry().hardware(name))
    return tables


def require_in_tables(tables: Mapping[str, Any]) -> None:
    """Name the table of a bare key, where it may not stand alone."""
    for key in (key for key in tidy_keys(tables) if key not in _TABLES):
        try:
            home = _home(key, {"sequence": None, **tables})
        except InputError:
            continue  # Validation has the words for a key that no table knows.
        raise InputError(f"{key} is not a known key outside its table.", key=key, remedy=f"Did you mean {home}.{key}?")


def _as_table(name: str, given: Any) -> Any:
    if isinstance(given, Plugin):
        raise InputError(
            f"{name} takes a dict of a plugin's name and options, and not the plugin itself. "
            f"A design finds one of your own through `Registry({type(given).__name__})`."
        )
    return {"name": given} if name in _PICKED and isinstance(given, str) else given


def _home(key: str, tables: Mapping[str, Any]) -> str:
    """Return the table of a bare key. `name` has none: every plugin has one."""
    chosen = tables["sequence"].get("type") if isinstance(tables["sequence"], Mapping) else None
    sequence = installed().find(SequenceOptions, str(chosen or Sequence().type))
    models = {"export": sequence.export_options, "sequence": sequence, **_FIXED}
    homes = {known: home for home, model in models.items() for known in model.known_keys() if known != "name"}
    if key not in homes:
        raise InputError(f"{key} is not a known key.", key=key, remedy=suggest(key, [*homes, *_TABLES]))
    return homes[key]
