"""The protocol: everything that a design and its sequence depend on."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Self, TypeVar, cast

from pydantic import Field, ValidationError, field_validator, model_serializer, model_validator

from sparkling_core._support.display import dotted, html_table
from sparkling_core._support.model import Model, explain, require_multiple, tidy_keys, with_home
from sparkling_core._support.reading import content_digest, read_toml
from sparkling_core.errors import InputError, error_context
from sparkling_core.plugin import Plugin
from sparkling_core.registry import Registry, installed
from sparkling_core.values.hardware import Hardware
from sparkling_core.values.keywords import as_tables, overridden, require_in_tables
from sparkling_core.values.tables import (
    CHOSEN,
    COLLECTIONS,
    NUCLEI,
    Choice,
    CoilArray,
    Geometry,
    Limits,
    Optimizer,
    Options,
    Readout,
    Sequence,
)

P = TypeVar("P", bound=Plugin)

MIN_STEPS = 8
_METHOD = "optimizer.method_options"


class Protocol(Model):
    """All that a design and its sequence depend on. It is validated when it is made, and frozen.

    Read one with `Protocol.load`, or make it from a dict or from keywords::

        Protocol(hardware="prisma-3t", fov_mm=(220, 220), matrix=(256, 256), shots=16, duration_ms=10.24)

    It may name plugins that are not installed. They and their options are checked once there is a registry: in `load`,
    `resolved`, `design` and `export`.

    Args:
        keys: A dict with what `tables` takes. Keywords override it, key by key.
        **tables: The tables of the TOML file, as dicts; or their keys, dotted or bare. `name`, `type` and the options
            of a density, a module or another chosen plugin need their table, but `density="uniform"` picks one.

    Raises:
        InputError: If a key is unknown or missing, or its value will not do.
    """

    hardware: Hardware = Field(description="The scanner's profile. It may be given by its name or path.")
    geometry: Geometry = Field(description="The image to be encoded.")
    readout: Readout = Field(description="The shots to be designed.")
    sequence: Sequence = Field(description="The sequence type and its options.")
    modules: dict[str, Options] = Field({}, description="The options of each module, by its name.")
    limits: Limits = Field(Limits(), description="What the whole sequence has to stay within.")
    coils: CoilArray = Field(CoilArray(), description="The receive array that the design is for.")
    strategy: Choice = Field(Choice(), description="How the shots are arranged: in a plane, stacked, or in full 3D.")
    density: Choice = Field(Choice(), description="What the samples should follow.")
    initializer: Choice = Field(Choice(), description="The shots that the descent starts from.")
    backend: Choice = Field(Choice(), description="What computes the forces.")
    projector: Choice = Field(Choice(), description="What keeps the shots within the limits.")
    optimizer: Optimizer = Field(Optimizer(), description="The multi-resolution descent.")
    refiner: Choice = Field(Choice(), description="What improves the finished design. Slices with `[coils]` have one.")
    checks: dict[str, Options] = Field({}, description="The options of each check, by its name.")
    export: Options = Field(Options(), description="The form of the exported files.")

    def __init__(self, keys: Mapping[str, Any] | None = None, /, **tables: Any) -> None:
        if not isinstance(keys, Mapping | None):
            raise InputError(f"{keys!r:.80} is not a dict of keys. `Protocol.load` reads a file or a preset.")
        self._validate(as_tables(keys or {}, tables, sequences=_installed_sequence, profile=_installed_profile))

    @classmethod
    def _of(cls, tables: dict[str, Any]) -> Self:
        """Take the tables as a file has to give them: each key in its own."""
        require_in_tables(tables, _installed_sequence)
        (protocol := cls.__new__(cls))._validate(tables)
        return protocol

    def _validate(self, tables: dict[str, Any]) -> None:
        if isinstance(tables.get("hardware"), str | Path):
            tables["hardware"] = _installed_profile(tables["hardware"])
        try:
            super().__init__(**tables)
        except ValidationError as error:
            raise explain(error) from None
        if nucleus := self.readout.nucleus:
            self.__dict__.update(hardware=self.hardware.model_copy(update={"gamma_mhz_per_t": NUCLEI[nucleus]}))
        # Programs read `protocol.sequence.te_ms`, so an installed type validates and fills in its keys at once.
        if _installed_sequence(self.sequence.type) is not None:
            self._complete(installed())

    @classmethod
    def load(
        cls, source: str | Path, overrides: Mapping[str, Any] | None = None, *, registry: Registry | None = None
    ) -> Self:
        """Read a TOML file or a preset.

        A path in the file starts from its folder. One in `overrides` starts from the working directory, unless it
        exists only beside the file.

        Args:
            source: The file's path, or the preset's name.
            overrides: Values by dotted keys, such as `{"readout.shots": 26}`.
            registry: The plugins, profiles and presets. Default: the installed ones.
        """
        if isinstance(source, Mapping):
            raise InputError("`source` is a file or a preset's name. `Protocol(keys)` takes a dict.")
        registry = registry or Registry()
        path = registry.preset(source)
        overrides, folder = tidy_keys(overrides or {}), path.parent if with_home(source).is_file() else Path()

        def profile(name: str | Path) -> Hardware:
            typed = "hardware" in overrides and Path(name).is_file()
            return registry.hardware(name, Path() if typed else path.parent)

        with error_context(source):
            tables = overridden(read_toml(path), overrides, profile)
            if isinstance(tables.get("hardware"), str | Path):
                tables["hardware"] = profile(tables["hardware"])
            protocol = cls._of(tables)
            # Only paths change here. Other defaults stay open, so that `replace` can still move them.
            paths = protocol._paths(registry, folder)
            if typed := [key for key in paths if key in overrides or key.rpartition(".")[0] in overrides]:
                here = protocol._paths(registry, Path())
                paths |= {key: here[key] for key in typed if here[key].exists() or not paths[key].exists()}
            return protocol.replace({key: str(value) for key, value in paths.items()})._complete(registry)

    def replace(self, overrides: Mapping[str, Any]) -> Self:
        """Return a validated copy with some keys changed.

        Args:
            overrides: Values by dotted keys, such as `{"readout.shots": 26}`.
        """
        tables = self.model_dump(exclude_none=True)
        if (sequence := _installed_sequence(self.sequence.type)) is not None:
            # Another type of sequence takes over the keys that were set, and not this one's defaults.
            given = sequence.parse(self.sequence.options).model_dump(exclude_defaults=True)
            tables["sequence"] = {"type": self.sequence.type, **given}
        return self._of(overridden(tables, overrides, _installed_profile))

    def resolved(self, registry: Registry) -> Self:
        """Return a copy that spells out the encoded geometry, the limits, and every plugin with all its options.

        Args:
            registry: Where the plugins are found.
        """
        tables: dict[str, Any] = {
            table: ({"name": plugin.name} if table in CHOSEN else {})
            | plugin.model_dump(mode="json", exclude_none=True)
            for table, plugin in self.plugins(registry).items()
            if table != "sequence"
        }
        tables[_METHOD] = tables[_METHOD] or None
        if self.coils.sensitivities:
            tables["coils.sensitivities"] = self._paths(registry)["coils.sensitivities"]
        limits = {f"limits.{key}": self._limit(key) for key in ("gradient_mt_per_m", "slew_t_per_m_per_s")}
        if self.hardware.pns_percent and self.hardware.stimulation_models:
            limits["limits.pns_percent"] = self._limit("pns_percent")
        return self.oversampled().replace(tables | limits)._complete(registry)

    def oversampled(self) -> Self:
        """Return the protocol with the geometry that is encoded."""
        geometry = self.geometry.oversampled()
        return self if geometry is self.geometry else self.model_copy(update={"geometry": geometry})

    def plugin(self, interface: type[P], registry: Registry, folder: Path | None = None) -> P:
        """Return the plugin that this protocol chooses for an interface.

        Args:
            interface: Such as `Density`.
            registry: Where the plugin is found.
            folder: Where a relative path among its options starts. Default: the working directory.
        """
        return cast(P, self._chosen(interface.kind, registry, folder))

    def plugins(self, registry: Registry, folder: Path | None = None) -> dict[str, Plugin]:
        """Return every plugin that the protocol names, by its table: "density", "modules.trigger", and so on.

        Args:
            registry: Where the plugins are found.
            folder: Where a relative path among their options starts. Default: the working directory.
        """
        refined = self.refiner != Choice() or "refiner" in self.default_plugins
        kinds = [kind for kind in (*CHOSEN, "sequence") if kind != "refiner" or refined]
        chosen = {kind: self._chosen(kind, registry, folder) for kind in kinds}
        chosen[_METHOD] = self._chosen("optimizer", registry, folder)
        for collection, kind in COLLECTIONS.items():
            for name, keys in getattr(self, collection).items():
                table = f"{collection}.{name}"
                chosen[table] = registry.plugin(kind, name).parse(keys.options, table=table, folder=folder)
        return chosen

    def input_digests(self, registry: Registry) -> dict[str, str]:
        """Return, for each key that names a file or folder, a hash of what that holds now.

        Args:
            registry: Where the plugins are found, whose options those keys are.
        """
        return {key: content_digest(path) for key, path in self._paths(registry).items()}

    def _chosen(self, kind: str, registry: Registry, folder: Path | None = None) -> Any:
        if kind == "optimizer":
            name, options, table = self.optimizer.method, self.optimizer.method_options or {}, _METHOD
        elif kind == "sequence":
            name, options, table = self.sequence.type, self.sequence.options, kind
        else:
            name, options, table = getattr(self, kind).name, getattr(self, kind).options, kind
            if kind == "projector" and not name:
                name = self._chosen("backend", registry, folder).projector
            if not (name := name or self.default_plugins.get(kind, "")):
                raise InputError(
                    f"{kind}.name is missing.", key=f"{kind}.name", remedy="`sparkling list` has the names."
                )
        return registry.plugin(kind, name).parse(options, table=table, folder=folder)

    def _paths(self, registry: Registry, folder: Path | None = None) -> dict[str, Path]:
        plugins = self.plugins(registry, folder).items()
        paths = {f"{table}.{key}": v for table, plugin in plugins for key, v in plugin if isinstance(v, Path)}
        if maps := self.coils.sensitivities:
            paths["coils.sensitivities"] = ((folder or Path()) / with_home(maps)).absolute()
        return paths

    def _complete(self, registry: Registry) -> Self:
        """Validate `[sequence]` and `[export]`, and give them their defaults. Only for a protocol that is new."""
        sequence = self._chosen("sequence", registry)
        export = sequence.export_options.parse(self.export.options, table="export")
        sequence.check_protocol(self)
        self.__dict__.update(
            sequence=Sequence(type=self.sequence.type, **sequence.model_dump()), export=Options(**export.model_dump())
        )
        return self

    def __repr__(self) -> str:
        return f"Protocol({', '.join(f'{name}={table!r}' for name, table in self._shown().items())})"

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return html_table("Protocol", dotted(self._shown()))

    def _shown(self) -> dict[str, Any]:
        """Return the profile's name, and the keys that are not at their defaults."""
        tables = self.model_dump(mode="json", exclude_defaults=True, exclude_none=True)
        if (kind := _installed_sequence(self.sequence.type)) is not None:
            for name, model in (("sequence", kind), ("export", kind.export_options)):
                usual = {key: field.default for key, field in model.known_keys().items()}
                tables[name] = {key: v for key, v in tables.get(name, {}).items() if v != usual.get(key)}
        return {name: table for name, table in tables.items() if table} | {"hardware": self.hardware.name}

    @property
    def default_plugins(self) -> dict[str, str]:
        """For each table that picks a plugin, the one that is used where it names none."""
        refined = self.coils and self.geometry.dims == 2 and self.optimizer.steps != 0
        return {
            "strategy": "2d" if self.geometry.dims == 2 else "full-3d",
            "density": "cutoff-decay" if self.density.options else "auto",
            "initializer": "radial",
            "backend": "mesh",
            "projector": "fista" if self.optimizer.method == "published" else "admm",
        } | ({"refiner": "expected-error"} if refined else {})

    @property
    def steps(self) -> int:
        """Gradient raster steps in a shot; it has one point more."""
        return round(self.readout.duration_ms * 1e3 / self.hardware.gradient_raster_us)

    @property
    def echo_index(self) -> int:
        """The point of a shot that is played at TE."""
        return round(self.readout.echo_fraction * self.steps)

    @property
    def dwell_s(self) -> float:
        """The time between ADC samples."""
        return self.readout.dwell_us / 1e6

    @property
    def max_gradient_t_per_m(self) -> float:
        """The limit on the gradient: the protocol's, or else the profile's."""
        return self._limit("gradient_mt_per_m") / 1e3

    @property
    def max_slew_t_per_m_per_s(self) -> float:
        """The limit on the slew rate: the protocol's, or else the profile's."""
        return self._limit("slew_t_per_m_per_s")

    @property
    def max_speed_per_m_per_s(self) -> float:
        """The k-space speed that the gradient allows and that keeps ADC samples within a pixel."""
        return min(self.hardware.gamma_hz_per_t * self.max_gradient_t_per_m, dwell_speed_per_m_per_s(self))

    def _limit(self, key: str) -> float:
        return float(getattr(self.limits, key) or getattr(self.hardware, key))

    @model_serializer(mode="wrap")
    def _without_unused(self, dump: Any) -> Any:
        """What is not used is not stored, as earlier releases refuse a key that they do not know."""
        tables = dump(self)
        if not self.coils:
            tables.pop("coils", None)
        if self.refiner == Choice():
            tables.pop("refiner", None)
        if self.optimizer.method_options is None:
            tables.get("optimizer", {}).pop("method_options", None)
        return tables

    @field_validator(*COLLECTIONS, mode="before")
    @classmethod
    def _switched(cls, tables: Any) -> Any:
        """`true` stands for an empty table, and `false` for none."""
        if not isinstance(tables, Mapping):
            return tables
        return {name: {} if keys is True else keys for name, keys in tidy_keys(tables).items() if keys is not False}

    @model_validator(mode="after")
    def _within_hardware(self) -> Self:
        for key in ("gradient_mt_per_m", "slew_t_per_m_per_s"):
            if self._limit(key) > (ceiling := getattr(self.hardware, key)):
                raise InputError(
                    f"limits.{key} = {self._limit(key):g} is above what {self.hardware.name} can play.",
                    remedy=f"Use {ceiling:g} or less.",
                )
        if self.limits.avoid_resonances and not self.hardware.forbidden_bands:
            raise _lacking("limits.avoid_resonances", "forbidden_bands", self.hardware)
        if self.limits.pns_percent and not self.hardware.stimulation_models:
            raise _lacking("limits.pns_percent", "PNS parameters", self.hardware)
        return self

    @model_validator(mode="after")
    def _on_rasters(self) -> Self:
        raster_ms = self.hardware.gradient_raster_us / 1e3
        require_multiple("readout.dwell_us", self.readout.dwell_us, self.hardware.dwell_raster_us)
        require_multiple("readout.duration_ms", self.readout.duration_ms, raster_ms)
        if self.steps < MIN_STEPS:
            raise InputError(
                f"readout.duration_ms = {self.readout.duration_ms:g} is under {MIN_STEPS} gradient steps. It is in "
                f"milliseconds: use {MIN_STEPS * raster_ms:g} or more.",
                key="readout.duration_ms",
            )
        return self


def _installed_sequence(name: str) -> Any:
    with suppress(InputError):
        return installed().plugin("sequence", name)
    return None


def _installed_profile(name: str | Path) -> Hardware:
    return Registry().hardware(name)


def _lacking(key: str, figures: str, hardware: Hardware) -> InputError:
    return InputError(
        f"{key} needs {figures}, and the profile {hardware.name} has none.",
        key=key,
        remedy="Make a profile from the site's .asc file with `sparkling hardware`.",
    )


def dwell_speed_per_m_per_s(protocol: Protocol) -> float:
    """Return the k-space speed of one pixel, 1 / FOV, from one ADC sample to the next."""
    return 1 / (float(protocol.geometry.fov_m.max()) * protocol.dwell_s)
