"""The protocol: everything that a design and its sequence depend on."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Self, TypeVar

from pydantic import ValidationError, field_validator, model_validator

from sparkling_core.errors import InputError, blaming
from sparkling_core.hardware import Hardware
from sparkling_core.interfaces import Backend, Plugin, Projector, SequenceOptions
from sparkling_core.model import Model, explain, require_multiple, tidy_keys
from sparkling_core.overrides import CHOSEN, COLLECTIONS, overridden
from sparkling_core.reading import content_digest, read_toml
from sparkling_core.registry import Registry, installed
from sparkling_core.tables import NUCLEI, Choice, Geometry, Limits, Optimizer, Options, Readout, Sequence

P = TypeVar("P", bound=Plugin)

MIN_STEPS = 8


class Protocol(Model):
    """A validated protocol. Make one with `Protocol.load`, or from keywords that mirror the TOML file."""

    hardware: Hardware
    geometry: Geometry
    readout: Readout
    sequence: Sequence
    modules: dict[str, Options] = {}  # noqa: RUF012 - pydantic copies a default.
    limits: Limits = Limits()
    strategy: Choice = Choice()
    density: Choice = Choice()
    initializer: Choice = Choice()
    backend: Choice = Choice()
    projector: Choice = Choice()
    optimizer: Optimizer = Optimizer()
    checks: dict[str, Options] = {}  # noqa: RUF012
    export: Options = Options()

    def __init__(self, /, **tables: Any) -> None:
        if isinstance(tables.get("hardware"), str | Path):
            tables["hardware"] = Registry().hardware(tables["hardware"])
        try:
            super().__init__(**tables)
        except ValidationError as error:
            raise explain(error) from None
        if nucleus := self.readout.nucleus:
            self.__dict__.update(hardware=self.hardware.model_copy(update={"gamma_mhz_per_t": NUCLEI[nucleus]}))
        # Programs read `protocol.sequence.te_ms`, so an installed type validates and fills in its keys at once.
        if self._installed_sequence() is not None:
            self._complete(installed())

    @classmethod
    def load(
        cls,
        source: str | Path,
        overrides: Mapping[str, Any] | None = None,
        *,
        registry: Registry | None = None,
    ) -> Self:
        """Read a TOML file or a preset. `overrides` maps dotted keys to values: `{"readout.shots": 26}`.

        A path in the file starts from its folder. One in `overrides` starts from the working directory, unless it
        exists only beside the file.
        """
        registry = registry or Registry()
        path = registry.preset(source)
        overrides, folder = tidy_keys(overrides or {}), path.parent if Path(source).is_file() else Path()

        def profile(name: str | Path) -> Hardware:
            typed = "hardware" in overrides and Path(name).is_file()
            return registry.hardware(name, Path() if typed else path.parent)

        with blaming(source):
            tables = overridden(read_toml(path), overrides, profile)
            if isinstance(tables.get("hardware"), str | Path):
                tables["hardware"] = profile(tables["hardware"])
            protocol = cls(**tables)
            # Only paths change here. Other defaults stay open, so that `replace` can still move them.
            paths = protocol._paths(registry, folder)
            if typed := [key for key in paths if key in overrides or key.rpartition(".")[0] in overrides]:
                here = protocol._paths(registry, Path())
                paths |= {key: here[key] for key in typed if here[key].exists() or not paths[key].exists()}
            return protocol.replace({key: str(value) for key, value in paths.items()})._complete(registry)

    def replace(self, overrides: Mapping[str, Any]) -> Self:
        """Return a validated copy with some dotted keys changed."""
        tables = self.model_dump(exclude_none=True)
        if (sequence := self._installed_sequence()) is not None:
            # Another type of sequence takes over the keys that were set, and not this one's defaults.
            given = sequence.parse(self.sequence.options).model_dump(exclude_defaults=True)
            tables["sequence"] = {"type": self.sequence.type, **given}
        return type(self)(**overridden(tables, overrides, lambda name: Registry().hardware(name)))

    def resolved(self, registry: Registry) -> Self:
        """Return a copy that spells out the encoded geometry, the limits, and every plugin with all its options."""
        tables = {
            table: ({"name": plugin.name} if table in self.default_plugins else {})
            | plugin.model_dump(mode="json", exclude_none=True)
            for table, plugin in self.plugins(registry).items()
            if table != "sequence"
        }
        limits = {f"limits.{key}": self._limit(key) for key in ("gradient_mt_per_m", "slew_t_per_m_per_s")}
        if self.hardware.pns_percent and self.hardware.stimulation_models:
            limits["limits.pns_percent"] = self._limit("pns_percent")
        return self.oversampled().replace(tables | limits)._complete(registry)

    def oversampled(self) -> Self:
        """Return the protocol with the geometry that is encoded."""
        geometry = self.geometry.oversampled()
        return self if geometry is self.geometry else self.model_copy(update={"geometry": geometry})

    def plugin(self, interface: type[P], registry: Registry, folder: Path | None = None) -> P:
        """Return the plugin that this protocol chooses for an interface."""
        choice = getattr(self, interface.kind)
        name = choice.type if interface.kind == "sequence" else choice.name or self.default_plugins[interface.kind]
        if interface.kind == Projector.kind and not choice.name:
            name = self.plugin(Backend, registry, folder).projector or name
        return registry.find(interface, name).parse(choice.options, table=interface.kind, folder=folder)

    def plugins(self, registry: Registry, folder: Path | None = None) -> dict[str, Plugin]:
        """Return every plugin that the protocol names, by its table: "density", "modules.trigger", and so on."""
        chosen = {kind.kind: self.plugin(kind, registry, folder) for kind in CHOSEN}
        chosen["sequence"] = self.plugin(SequenceOptions, registry, folder)
        for collection, kind in COLLECTIONS.items():
            for name, keys in getattr(self, collection).items():
                table = f"{collection}.{name}"
                chosen[table] = registry.plugin(kind, name).parse(keys.options, table=table, folder=folder)
        return chosen

    def input_digests(self, registry: Registry) -> dict[str, str]:
        """Return, for each key that names a file or folder, a hash of what that holds now."""
        return {key: content_digest(path) for key, path in self._paths(registry).items()}

    def _paths(self, registry: Registry, folder: Path | None = None) -> dict[str, Path]:
        plugins = self.plugins(registry, folder).items()
        return {f"{table}.{key}": v for table, plugin in plugins for key, v in plugin if isinstance(v, Path)}

    def _installed_sequence(self) -> type[SequenceOptions] | None:
        with suppress(InputError):
            return installed().find(SequenceOptions, self.sequence.type)
        return None

    def _complete(self, registry: Registry) -> Self:
        """Validate `[sequence]` and `[export]`, and give them their defaults. Only for a protocol that is new."""
        sequence = self.plugin(SequenceOptions, registry)
        export = sequence.export_options.parse(self.export.options, table="export")
        sequence.check_protocol(self)
        self.__dict__.update(
            sequence=Sequence(type=self.sequence.type, **sequence.model_dump()), export=Options(**export.model_dump())
        )
        return self

    @property
    def default_plugins(self) -> dict[str, str]:
        return {
            "strategy": "2d" if self.geometry.dims == 2 else "full-3d",
            "density": "cutoff-decay" if self.density.options else "auto",
            "initializer": "radial",
            "backend": "mesh",
            "projector": "admm" if self.optimizer.method == "fast" else "fista",
        }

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
        return self.readout.dwell_us / 1e6

    @property
    def max_gradient_t_per_m(self) -> float:
        return self._limit("gradient_mt_per_m") / 1e3

    @property
    def max_slew_t_per_m_per_s(self) -> float:
        return self._limit("slew_t_per_m_per_s")

    @property
    def max_speed_per_m_per_s(self) -> float:
        """The k-space speed that the gradient allows and that keeps ADC samples within a pixel."""
        pixel_per_dwell = 1 / (float(self.geometry.fov_m.max()) * self.dwell_s)
        return min(self.hardware.gamma_hz_per_t * self.max_gradient_t_per_m, pixel_per_dwell)

    def _limit(self, key: str) -> float:
        return float(getattr(self.limits, key) or getattr(self.hardware, key))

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
                    f"limits.{key} = {self._limit(key):g} is above what {self.hardware.name} can play. "
                    f"Use {ceiling:g} or less."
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
                f"readout.duration_ms = {self.readout.duration_ms:g} is under {MIN_STEPS} gradient steps. "
                f"It is in milliseconds: use {MIN_STEPS * raster_ms:g} or more."
            )
        return self


def _lacking(key: str, figures: str, hardware: Hardware) -> InputError:
    return InputError(
        f"{key} needs {figures}, and the profile {hardware.name} has none. "
        "Make a profile from the site's .asc file with `sparkling hardware`."
    )
