"""Finding plugins, profiles and presets by name."""

import functools
import inspect
import warnings
from dataclasses import dataclass
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, TypeVar, cast

import pluggy

from sparkling_core import hooks
from sparkling_core._support.model import with_home
from sparkling_core._support.spelling import suggest
from sparkling_core.errors import InputError, SparklingWarning, error_context, warn
from sparkling_core.plugin import Plugin
from sparkling_core.values.hardware import Hardware, PnsChoice

P = TypeVar("P", bound=Plugin)

#: For each kind of thing, the hook that offers it. Presets and profiles are files, and the rest plugin classes.
KINDS = {
    "preset": "register_presets",
    "profile": "register_profiles",
    "strategy": "register_strategies",
    "density": "register_densities",
    "initializer": "register_initializers",
    "backend": "register_backends",
    "projector": "register_projectors",
    "optimizer": "register_optimizer_methods",
    "refiner": "register_refiners",
    "sequence": "register_sequences",
    "module": "register_modules",
    "check": "register_checks",
    "pns": "register_pns_models",
    "exporter": "register_exporters",
    "importer": "register_importers",
    "recon": "register_recon_methods",
    "coil-maps": "register_coil_map_estimators",
    "derived": "register_derived_images",
    "writer": "register_image_writers",
}
_NOUNS = {
    "optimizer": "optimizer method",
    "sequence": "sequence type",
    "pns": "PNS model",
    "recon": "reconstruction method",
    "coil-maps": "coil-map estimator",
    "derived": "derived image",
    "writer": "image writer",
}


@dataclass(frozen=True)
class Entry:
    """A plugin class or a TOML file, and who offers it."""

    kind: str
    name: str
    item: Any
    origin: str


class Registry:
    """The installed plugins, and any that are added. Each instance is independent of the others.

    An installed plugin that fails to load gives a `SparklingWarning`, and is left out.

    Args:
        *plugins: What to add to the installed ones; see `add`.
    """

    def __init__(self, *plugins: object) -> None:
        self._manager = pluggy.PluginManager(hooks.GROUP)
        self._manager.add_hookspecs(hooks)
        self._entries: list[Entry] = []
        #: Why a plugin failed to load, by its origin.
        self.broken: dict[str, str] = {}
        for point in sorted(entry_points(group=hooks.GROUP), key=lambda point: point.value):
            origin = f"{point.dist.name if point.dist else point.name} ({point.value})"
            try:
                self.add(point.load(), origin=origin)
            except Exception as error:
                self.broken[origin] = f"{type(error).__name__}: {error}"
                warn(f"The plugin {origin} failed to load and is left out: {self.broken[origin]}")
        for plugin in plugins:
            self.add(plugin)

    def __repr__(self) -> str:
        broken = f"; failed to load: {', '.join(self.broken)}" if self.broken else ""
        return f"<Registry of {len(self._entries)} plugins, profiles and presets{broken}>"

    def add(self, plugin: object, *, origin: str | None = None) -> None:
        """Add a plugin without installing it.

        Args:
            plugin: A plugin's class, or a module or object with `@hookimpl` functions.
            origin: Who offers it, for messages. Default: its module's name.

        Raises:
            InputError: If a class is incomplete, or a module needs a later version of the plugin API.
        """
        if isinstance(plugin, type) and issubclass(plugin, Plugin):
            self._entries.append(_entry(plugin.kind, plugin, origin or plugin.__module__))
            return
        origin = origin or getattr(plugin, "__name__", type(plugin).__name__)
        if (needed := getattr(plugin, "SPARKLING_API", 1)) > hooks.API_VERSION:
            raise InputError(
                f"{origin} needs version {needed} of the plugin API, and this release has {hooks.API_VERSION}.",
                remedy="Upgrade sparkling-mri.",
            )
        try:
            self._manager.register(plugin)
            self._manager.check_pending()
            self._entries += [
                _entry(kind, item, str(origin))
                for kind, hook in KINDS.items()
                for implementation in getattr(self._manager.hook, hook).get_hookimpls()
                if implementation.plugin is plugin
                for item in implementation.function() or ()
            ]
        except Exception:
            if self._manager.is_registered(plugin):
                self._manager.unregister(plugin)
            raise

    @property
    def hook(self) -> pluggy.HookRelay:
        """Calls a hook on every plugin, as in `registry.hook.check_job(job=job)`."""
        return self._manager.hook

    @property
    def origins(self) -> list[str]:
        """Names all that it holds, so that two processes can tell whether they have the same plugins."""
        offers = (f"{entry.kind} {entry.name} of {entry.origin}" for entry in self._entries)
        return [*offers, *(name for name, _ in self._manager.list_name_plugin()), *self.broken]

    def entries(self, kind: str) -> list[Entry]:
        """List all that is on offer of one kind.

        Args:
            kind: "preset", "profile", "strategy", "density", "initializer", "backend", "projector", "optimizer",
                "refiner", "sequence", "module", "check", "pns", "exporter", "importer", "recon", "coil-maps",
                "derived" or "writer".

        Returns:
            Entries in the order of their `name`. Each has its class or its file as `item`, and its `origin`.
        """
        return sorted((entry for entry in self._entries if entry.kind == kind), key=lambda entry: entry.name)

    def find(self, interface: type[P], name: str) -> type[P]:
        """Return a plugin's class.

        Args:
            interface: What it implements, such as `Density`.
            name: Its name, in any letter case.

        Raises:
            InputError: If no plugin has that name, or several have.
        """
        return cast(type[P], self.plugin(interface.kind, name))

    def plugin(self, kind: str, name: str) -> type[Plugin]:
        """Return a plugin's class, as `find` does, by the name of its kind.

        Args:
            kind: Such as "density"; see `entries`.
            name: Its name, in any letter case.
        """
        found: type[Plugin] = self._named(kind, name, f"there is no {_NOUNS.get(kind, kind)} named {name!r}.")
        return found

    def preset(self, source: str | Path) -> Path:
        """Return the path of a protocol's TOML file.

        Args:
            source: A path, or a preset's name.

        Raises:
            InputError: If it is neither.
        """
        return self._file("preset", source, Path())

    def hardware(self, source: str | Path, folder: Path = Path()) -> Hardware:
        """Return a scanner's profile.

        Args:
            source: The path of a TOML file, or a profile's name.
            folder: Where a relative path starts.

        Raises:
            InputError: If it is neither, or the profile is not valid.
        """
        hardware = Hardware.read(path := self._file("profile", source, folder))
        with error_context(path):
            for table, chosen in (("pns", hardware.pns), ("cardiac", hardware.cardiac)):
                # A model that is not installed is no error yet: the checks report it.
                if isinstance(chosen, PnsChoice) and any(entry.name == chosen.model for entry in self.entries("pns")):
                    self.plugin("pns", chosen.model).parse(chosen.options, table=table)
        return hardware

    def _file(self, kind: str, source: str | Path, folder: Path) -> Path:
        path = folder / with_home(source)
        if path.is_file():
            return path
        key = "hardware = " if kind == "profile" else ""
        return Path(self._named(kind, str(source), f"{key}{str(source)!r} is neither a file nor a {kind}."))

    def _named(self, kind: str, name: str, complaint: str) -> Any:
        entries = self.entries(kind)
        name = name.strip().lower()
        matches = [entry for entry in entries if entry.name == name]
        if not matches:
            broken = f" These plugins failed to load: {', '.join(self.broken)}." if self.broken else ""
            raise InputError(f"{complaint} {suggest(name, {entry.name for entry in entries})}{broken}")
        if len({entry.item for entry in matches}) > 1:
            origins = " and ".join(entry.origin for entry in matches)
            raise InputError(f"the {kind} {name!r} is offered by both {origins}.", remedy="Rename or remove one.")
        return matches[0].item


@functools.cache
def installed() -> Registry:
    """Return the installed plugins alone, for where no registry can be passed. Nothing may be added to it."""
    with warnings.catch_warnings(action="ignore", category=SparklingWarning):
        return Registry()


def _entry(kind: str, item: Any, origin: str) -> Entry:
    if kind in ("preset", "profile"):
        return Entry(kind, Path(item).stem.lower(), Path(item), origin)
    if not (isinstance(item, type) and issubclass(item, Plugin) and getattr(item, "kind", None) == kind):
        raise InputError(f"{item!r} is not a subclass of the interface that {KINDS[kind]} asks for.")
    if inspect.isabstract(item):
        raise InputError(f"{item.__name__} lacks {', '.join(sorted(vars(item)['__abstractmethods__']))}.")
    if not isinstance(name := getattr(item, "name", None), str):
        raise InputError(f'{item.__name__} needs a name, as in: name = "my-{kind}".')
    return Entry(kind, name.lower(), item, origin)
