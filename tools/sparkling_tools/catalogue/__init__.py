"""What is installed: presets, profiles, and plugins with their options."""

import inspect
from dataclasses import dataclass, field
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from sparkling_core import Hardware, InputError, Registry
from sparkling_core._support.reading import MAX_TOML_BYTES
from sparkling_core.registry import KINDS, Entry
from sparkling_core.toolkit import read_text, suggest
from sparkling_tools.text import default_text


@dataclass(frozen=True)
class Item:
    """A preset, a profile or a plugin, as `catalogue` describes it."""

    #: By which it is picked.
    name: str
    #: One line on what it is.
    summary: str
    #: Its origin, and whether what it needs is installed.
    remarks: tuple[str, ...]
    #: Descriptions, by "key = default".
    options: dict[str, str] = field(default_factory=dict)


def catalogue(kind: str | None = None, registry: Registry | None = None) -> dict[str, list[Item]]:
    """Describe the presets, profiles and plugins that are installed.

    Args:
        kind: Such as "preset", "profile", "density" or "exporter". Default: all kinds.
        registry: The plugins. Default: the installed ones.

    Returns:
        For each kind, its items. Each has a `name`, a `summary`, `remarks` and `options`.

    Raises:
        InputError: There is no such kind.
    """
    if kind is not None and kind not in KINDS:
        raise InputError(f"{kind!r} is not a kind of thing to list.", remedy=suggest(kind, KINDS))
    registry = registry or Registry()
    return {name: [_describe(entry) for entry in registry.entries(name)] for name in ([kind] if kind else KINDS)}


def describe_key(key: FieldInfo) -> str:
    """Return a key's description, with its choices if it has any."""
    choices = _choices(key.annotation)
    listed = f"One of: {', '.join(map(str, choices))}." if len(choices) > 1 else ""
    return f"{key.description or ''} {listed}".strip()


def _choices(annotation: Any) -> list[str]:
    if get_origin(annotation) is Literal:
        return [choice for choice in get_args(annotation) if isinstance(choice, str)]
    return [choice for part in get_args(annotation) for choice in _choices(part)]


def _describe(entry: Entry) -> Item:
    remarks = [entry.origin.partition(" (")[0]]
    if entry.kind in ("preset", "profile"):
        try:
            return Item(entry.name, _describe_file(entry), tuple(remarks))
        except InputError as error:
            return Item(entry.name, f"Cannot be used: {error}", tuple(remarks))
    if entry.item.requires is not None:
        remarks.append(entry.item.missing() or f"needs {entry.item.requires[0]}: installed")
    options = {
        name if key.is_required() or key.default is None else f"{name} = {default_text(key)}": describe_key(key)
        for name, key in entry.item.known_keys().items()
    }
    return Item(entry.name, headline(entry.item), tuple(remarks), options)


def headline(plugin: type) -> str:
    """Return the first line of a plugin's docstring."""
    return inspect.cleandoc(plugin.__doc__ or "").partition("\n")[0]


def _describe_file(entry: Entry) -> str:
    if entry.kind == "profile":
        hardware = Hardware.read(entry.item)
        limits = f"{hardware.b0_t:g} T, {hardware.gradient_mt_per_m:g} mT/m, {hardware.slew_t_per_m_per_s:g} T/m/s."
        return f"{hardware.description}: {limits}".removeprefix(": ")
    first = read_text(entry.item, max_bytes=MAX_TOML_BYTES).partition("\n")[0]
    return first.lstrip("# ") if first.startswith("#") else ""
