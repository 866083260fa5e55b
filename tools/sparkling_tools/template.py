"""A protocol as commented TOML, written from the models so that it cannot fall behind them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sparkling_core import Protocol, Registry
from sparkling_core._support.model import tidy_keys
from sparkling_core._support.reading import read_toml
from sparkling_core.interfaces import SequenceOptions
from sparkling_core.registry import KINDS
from sparkling_core.toolkit import Plugin
from sparkling_core.values.tables import COLLECTIONS
from sparkling_tools.catalogue import headline
from sparkling_tools.text import comment, keys, offered_keys, toml_key, toml_value


def protocol_template(source: str | Path, registry: Registry | None = None) -> str:
    """Return a protocol as TOML to edit, with every key explained.

    Args:
        source: A preset's name, or a protocol's file.
        registry: The plugins. Default: the installed ones.

    Returns:
        The file's text. The keys that `source` leaves out are commented out, with their defaults.
    """
    registry = registry or Registry()
    protocol, given = Protocol.load(source, registry=registry), read_toml(registry.preset(source))
    return protocol_text(protocol, protocol.plugins(registry), given, registry)


def protocol_text(
    protocol: Protocol, plugins: Mapping[str, Plugin], given: Mapping[str, Any], registry: Registry
) -> str:
    """Return a protocol with every key explained. `given` has its hardware, and the keys that are not commented out."""

    def names(kind: str) -> str:
        return ", ".join(entry.name for entry in registry.entries(kind))

    lines = [
        "# Run this with: sparkling run FILE -o FOLDER",
        "",
        *comment(f"A profile ({names('profile')}), or the path of your own from this file."),
        f"hardware = {toml_value(given['hardware'])}",
    ]
    for name, table in protocol:
        if name in COLLECTIONS:
            lines += _collection(name, plugins, tidy_keys(given.get(name, {})), registry)
        elif name != "hardware":
            lines, active = [*lines, "", f"[{name}]"], tidy_keys(given.get(name, {}))
            if name in KINDS:
                lines += comment(f"One of: {names(name)}. `sparkling list` shows their options.")
            if plugin := plugins.get(name):
                key = "type" if name == "sequence" else "name"
                lines += [f"{'' if key in active else '# '}{key} = {toml_value(plugin.name)}"]
            if name == "export":
                table = protocol.plugin(SequenceOptions, registry).export_options.parse(table.options)
            lines += keys(plugin or table, active)
    lines += ["", *comment("A command or a profile picks these. `sparkling list` shows their options.")]
    here = {"preset", "profile", *dict(protocol), *COLLECTIONS.values()}
    lines += [line for kind in KINDS if kind not in here and names(kind) for line in comment(f"{kind}: {names(kind)}")]
    return "\n".join(lines) + "\n"


def _collection(table: str, chosen: Mapping[str, Plugin], given: Mapping[str, Any], registry: Registry) -> list[str]:
    """Return a table for each module or check. Those that the protocol does not name are commented out."""
    lines, bare = [], []
    for entry in registry.entries(COLLECTIONS[table]):
        heading, about = f"[{table}.{toml_key(entry.name)}]", comment(headline(entry.item))
        if plugin := chosen.get(f"{table}.{entry.name}"):
            active = given[entry.name]
            lines += ["", *about, heading, *keys(plugin, tidy_keys(active) if isinstance(active, dict) else ())]
        elif table == "modules" or entry.item.model_fields:
            lines += ["", *about, f"# {heading}", *offered_keys(entry.item)]
        else:
            bare.append(entry.name)
    if bare:
        lines += ["", *comment(f"These checks run on every sequence, and have no options: {', '.join(bare)}.")]
    return lines
