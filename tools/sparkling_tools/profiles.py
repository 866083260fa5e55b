"""Showing a profile, and making one from a site's files."""

from pathlib import Path
from typing import Any

from sparkling_core import Hardware, InputError, Registry
from sparkling_core.toolkit import argument
from sparkling_core.values.hardware import PnsChoice
from sparkling_profiles.asc import read_asc
from sparkling_profiles.epiesp import read_epiesp
from sparkling_tools.text import comment, keys, toml_key, toml_value

_READERS = {".asc": read_asc, ".dat": read_epiesp}


def profile_text(source: str | Path, *, base: str | None = None, name: str | None = None) -> str:
    """Return a scanner's profile as commented TOML, or make one from a site's files.

    Args:
        source: A profile's name or file, a Siemens `.asc` file, or a GE `epiesp.dat`.
        base: For a vendor's file: the name or file of the profile that supplies what it does not hold.
        name: The name to give it. Default: its own, or that of the vendor's file.

    Raises:
        InputError: `source` cannot be read, or `base` is missing or of no use.
    """
    if reader := _READERS.get(Path(source).suffix.lower()):
        hardware = reader(source, base)
    elif base is not None:
        raise InputError(f"{argument('base')} is for an .asc file or an epiesp.dat, and {source} is neither.")
    else:
        hardware = Registry().hardware(source)
    return _as_toml(hardware.model_copy(update={"name": name or hardware.name}))


def _as_toml(hardware: Hardware) -> str:
    tables = ("pns", "cardiac", "sources")
    lines = keys(hardware, Hardware.model_fields, without=tables)
    if hardware.pns is None:
        remark = "No PNS parameters: nerve stimulation is not checked. They are in the site's .asc file."
        lines += ["", *comment(remark)]
    for table, model in (("pns", hardware.pns), ("cardiac", hardware.cardiac)):
        if isinstance(model, PnsChoice):
            lines += ["", *comment("`sparkling list pns` explains these keys."), *_table(table, model.model_dump())]
        else:
            lines += [line for name, axis in model or () for line in ("", *_table(f"{table}.{name}", dict(axis)))]
    return "\n".join([*lines, "", *_table("sources", hardware.sources)]) + "\n"


def _table(name: str, values: dict[str, Any]) -> list[str]:
    return [f"[{name}]", *(f"{toml_key(key)} = {toml_value(v)}" for key, v in values.items() if v is not None)]
