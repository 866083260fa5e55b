"""Protocols and profiles as commented TOML, written from the models so that it cannot fall behind them."""

import json
import textwrap
from collections.abc import Collection
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from sparkling_core import Protocol, Registry
from sparkling_core.protocol import CHOSEN
from sparkling_core.reading import read_toml

WIDTH = 100


def protocol_template(source: str | Path, registry: Registry | None = None) -> str:
    """Return a preset or protocol with every key explained. The keys that it leaves out are commented out."""
    registry = registry or Registry()
    protocol, given = Protocol.load(source, registry=registry), read_toml(registry.preset(source))
    profiles = ", ".join(entry.name for entry in registry.entries("profile"))
    lines = [
        "# Run this with: sparkling run FILE -o FOLDER",
        "",
        *comment(f"A profile ({profiles}), or the path of your own from this file."),
        f"hardware = {toml_value(given['hardware'])}",
    ]
    plugins = {kind.kind: protocol.plugin(kind, registry) for kind in CHOSEN}
    for name, table in protocol:
        if name == "hardware":
            continue
        lines += ["", f"[{name}]"]
        if plugin := plugins.get(name):
            choices = ", ".join(entry.name for entry in registry.entries(name))
            lines += [*comment(f"One of: {choices}. `sparkling list` shows their options.")]
            lines += [f"{'' if table.name else '# '}name = {toml_value(plugin.name)}"]
        lines += keys(plugin or table, [key.strip().lower() for key in given.get(name, ())])
    return "\n".join(lines) + "\n"


def keys(model: BaseModel, active: Collection[str], *, without: Collection[str] = ()) -> list[str]:
    """Return a model's keys with their descriptions. Those not `active` are commented out."""
    lines = []
    for key, value in model.model_dump(mode="json", exclude=set(without)).items():
        lines += comment(type(model).model_fields[key].description or "")
        setting = f"{key} =" if value is None else f"{key} = {toml_value(value)}"
        lines.append(setting if key in active and value is not None else f"# {setting}")
    return lines


def comment(text: str) -> list[str]:
    """Return an explanation. The double mark sets it apart from a key that is commented out."""
    return [f"## {line}" for line in textwrap.wrap(text, WIDTH)]


def toml_value(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {toml_value(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml_value, value))}]"
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    # JSON's strings, numbers and booleans are TOML's too, except that TOML also escapes DEL.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _key(key: str) -> str:
    return key if key.isascii() and key.isidentifier() else toml_value(key)
