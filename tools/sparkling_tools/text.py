"""Values as text: in words for the terminal and the report, and as commented TOML."""

import json
import textwrap
from collections.abc import Collection, Iterable
from typing import Any

from pydantic.fields import FieldInfo

from sparkling_core import Finding, SparklingError
from sparkling_core._support.display import digits
from sparkling_core._support.model import Model

WIDTH = 100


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


def keys(model: Model, active: Collection[str], *, without: Collection[str] = ()) -> list[str]:
    """Return a model's keys with their descriptions. Those not `active` are commented out."""
    lines = []
    for key, value in model.model_dump(mode="json", exclude=set(without)).items():
        lines += comment(model.known_keys()[key].description or "")
        setting = f"{key} =" if value is None else f"{key} = {toml_value(value)}"
        lines.append(setting if key in active and value is not None else f"# {setting}")
    return lines


def offered_keys(plugin: type[Model]) -> list[str]:
    """Return the keys of a plugin that is not in use, all commented out, with their defaults."""
    lines = []
    for key, field in plugin.known_keys().items():
        unset = field.is_required() or field.default is None
        lines += [*comment(field.description or ""), f"# {key} =" + ("" if unset else f" {default_text(field)}")]
    return lines


def default_text(field: FieldInfo) -> str:
    default = field.get_default(call_default_factory=True, validated_data={})
    try:
        return toml_value(default)
    except TypeError:
        return str(default)


def comment(text: str) -> list[str]:
    """Return an explanation. The double mark sets it apart from a key that is commented out."""
    return [f"## {line}" for line in textwrap.wrap(text, WIDTH)]


def toml_value(value: Any) -> str:
    if isinstance(value, dict):
        pairs = (f"{toml_key(key)} = {toml_value(item)}" for key, item in value.items() if item is not None)
        return "{ " + ", ".join(pairs) + " }"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml_value, value))}]"
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    # JSON's strings, numbers and booleans are TOML's too, except that TOML also escapes DEL.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def toml_key(key: str) -> str:
    return key if key.isascii() and key.replace("-", "_").isidentifier() else toml_value(key)
