"""The tuned protocol as a file that means the same from any working directory."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from sparkling_core import InputError, Protocol, Registry
from sparkling_core._support.model import Model, tidy_keys, with_home
from sparkling_core._support.reading import read_toml
from sparkling_core.interfaces import SequenceOptions
from sparkling_core.toolkit import Plugin
from sparkling_core.values.tables import COLLECTIONS
from sparkling_tools.template import protocol_text
from sparkling_tools.text import comment, toml_key, toml_value

M = TypeVar("M", bound=Model)


class ProtocolFile:
    """Writes variants of a protocol for one folder. `source` and `overrides` are what it was loaded from, if known."""

    def __init__(
        self,
        protocol: Protocol,
        folder: Path,
        registry: Registry,
        source: str | Path | None,
        overrides: Mapping[str, Any],
    ) -> None:
        self._protocol, self._folder, self._registry = protocol, folder.resolve(), registry
        self._typed = {} if source is None else read_toml(registry.preset(source))
        places = [(tidy_keys(overrides).get("hardware"), Path())]
        if source is not None:
            beside = registry.preset(source).parent
            places += [(places[0][0], beside), (self._typed.get("hardware"), beside)]
        #: The profile's file, if the protocol has one of its own.
        self.profile: Path | None = None
        self._hardware = self._reference([*places, (protocol.hardware.name, Path())])

    def text(self, tables: Mapping[str, Any], remarks: Sequence[str], offered: Mapping[str, Any]) -> str:
        """Return the protocol with other `tables`, under a heading of `remarks` and of tables that are only offered."""
        protocol = self._protocol.replace(tables)
        protocol = protocol.model_copy(update={"coils": self._with_paths(protocol.coils)})
        plugins = {table: self._with_paths(plugin) for table, plugin in protocol.plugins(self._registry).items()}
        active: dict[str, Any] = {"hardware": self._hardware}
        for name, table in protocol:
            if name in COLLECTIONS:
                active[name] = {key: options.options for key, options in table.items()}
            elif name != "hardware":
                active[name] = self._active(protocol, name, plugins.get(name))
        # A file's name may have any character, and a TOML comment may not.
        remarks = ["".join(c if c.isprintable() else " " for c in remark) for remark in remarks]
        heading = [line for remark in remarks for line in comment(remark)]
        for name, table in offered.items():
            heading += [f"##     [{name}]", *(f"##     {toml_key(k)} = {toml_value(v)}" for k, v in table.items())]
        return "\n".join([*heading, "", protocol_text(protocol, plugins, active, self._registry)])

    def _active(self, protocol: Protocol, name: str, plugin: Plugin | None) -> dict[str, Any]:
        """Return a table's keys that were typed or that matter. The others stay open, as they were."""
        table = getattr(protocol, name)
        needed: dict[str, Any] = table.model_dump(exclude_defaults=True)
        if name in ("sequence", "export"):  # A protocol has filled in the defaults of these two.
            sequence = protocol.plugin(SequenceOptions, self._registry)
            options = sequence if name == "sequence" else sequence.export_options.parse(table.options)
            needed = options.model_dump(exclude_defaults=True) | {key: None for key in needed if key == "type"}
        elif plugin is not None:
            return needed | ({"name": plugin.name} if needed else {})
        typed = self._typed.get(name)
        return needed | (tidy_keys(typed) if isinstance(typed, Mapping) else {})

    def _reference(self, places: Sequence[tuple[Any, Path]]) -> str | dict[str, Any]:
        """Name the profile, so that its later corrections apply. Only one that no file has is spelled out."""
        hardware, free = self._protocol.hardware, {"gamma_mhz_per_t"} if self._protocol.readout.nucleus else set()
        for name, folder in places:
            with suppress(InputError):
                if not isinstance(name, str | Path):
                    continue
                if self._registry.hardware(name, folder).model_dump(exclude=free) != hardware.model_dump(exclude=free):
                    continue
                if (path := folder / with_home(name)).is_file():
                    self.profile = path
                    return self._from_folder(path).as_posix()
                if not (self._folder / name).is_file():
                    return str(name)
        return hardware.model_dump(mode="json", exclude_defaults=True)

    def _with_paths(self, table: M) -> M:
        return table.model_copy(update={key: self._from_folder(v) for key, v in table if isinstance(v, Path)})

    def _from_folder(self, path: Path) -> Path:
        """What lies within the output's folder is named from there, so that the folder can move."""
        path = path.parent.resolve() / path.name
        return path.relative_to(self._folder) if path.is_relative_to(self._folder) else path
