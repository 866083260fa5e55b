"""The protocol: everything that a design and its sequence depend on."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self, TypeVar

from pydantic import ValidationError, model_validator

from sparkling_core.errors import InputError, blaming
from sparkling_core.hardware import Hardware
from sparkling_core.interfaces import Backend, Density, Initializer, Plugin, Projector, Strategy
from sparkling_core.model import Model, explain, tidy_keys
from sparkling_core.reading import read_toml
from sparkling_core.registry import Registry
from sparkling_core.tables import Choice, Export, Geometry, Limits, Optimizer, Readout, Sequence

P = TypeVar("P", bound=Plugin)

MIN_STEPS = 8
#: The interfaces that a protocol chooses a plugin for, each in the table named by its `kind`.
CHOSEN: tuple[type[Plugin], ...] = (Strategy, Density, Initializer, Backend, Projector)


class Protocol(Model):
    """A validated protocol. Make one with `Protocol.load`, or from keywords that mirror the TOML file."""

    hardware: Hardware
    geometry: Geometry
    readout: Readout
    sequence: Sequence
    limits: Limits = Limits()
    strategy: Choice = Choice()
    density: Choice = Choice()
    initializer: Choice = Choice()
    backend: Choice = Choice()
    projector: Choice = Choice()
    optimizer: Optimizer = Optimizer()
    export: Export = Export()

    def __init__(self, /, **tables: Any) -> None:
        if isinstance(tables.get("hardware"), str | Path):
            tables["hardware"] = Registry().hardware(tables["hardware"])
        try:
            super().__init__(**tables)
        except ValidationError as error:
            raise explain(error) from None

    @classmethod
    def load(
        cls,
        source: str | Path,
        overrides: Mapping[str, Any] | None = None,
        *,
        registry: Registry | None = None,
    ) -> Self:
        """Read a TOML file or a preset. `overrides` maps dotted keys to values: `{"readout.shots": 26}`."""
        registry = registry or Registry()
        path = registry.preset(source)
        overrides = tidy_keys(overrides or {})
        with blaming(source):
            tables = _overridden(read_toml(path), overrides)
            if isinstance(tables.get("hardware"), str | Path):
                # A path typed on the command line starts from where the user stands.
                typed = "hardware" in overrides and Path(tables["hardware"]).is_file()
                tables["hardware"] = registry.hardware(tables["hardware"], Path() if typed else path.parent)
            protocol = cls(**tables)
            folder = path.parent if Path(source).is_file() else Path()
            chosen = {kind.kind: protocol.plugin(kind, registry, folder) for kind in CHOSEN}
            # Only paths change here. Other defaults stay open, so that `replace` can still move them.
            return protocol.replace(
                {
                    f"{kind}.{key}": str(value)
                    for kind, plugin in chosen.items()
                    for key, value in plugin
                    if isinstance(value, Path)
                }
            )

    def replace(self, overrides: Mapping[str, Any]) -> Self:
        """Return a validated copy with some dotted keys changed."""
        return type(self)(**_overridden(self.model_dump(exclude_none=True), overrides))

    def resolved(self, registry: Registry) -> Self:
        """Return a copy that spells out the limits, and every plugin with all its options."""
        plugins = {kind.kind: self.plugin(kind, registry) for kind in CHOSEN}
        tables = {
            kind: {"name": plugin.name, **plugin.model_dump(mode="json", exclude_none=True)}
            for kind, plugin in plugins.items()
        }
        limits = {f"limits.{key}": self._limit(key) for key in ("gradient_mt_per_m", "slew_t_per_m_per_s")}
        return self.replace(tables | limits)

    def plugin(self, interface: type[P], registry: Registry, folder: Path | None = None) -> P:
        """Return the plugin that this protocol chooses for an interface."""
        choice: Choice = getattr(self, interface.kind)
        name = choice.name or self.default_plugins[interface.kind]
        if interface.kind == Projector.kind and not choice.name:
            name = self.plugin(Backend, registry, folder).projector or name
        return registry.find(interface, name).parse(choice.options, table=interface.kind, folder=folder)

    @property
    def default_plugins(self) -> dict[str, str]:
        return {
            "strategy": "2d" if self.geometry.dims == 2 else "full-3d",
            "density": "cutoff-decay",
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
        if self.limits.pns_percent and not self.hardware.pns:
            raise _lacking("limits.pns_percent", "PNS parameters", self.hardware)
        return self

    @model_validator(mode="after")
    def _on_rasters(self) -> Self:
        raster_ms = self.hardware.gradient_raster_us / 1e3
        _require_multiple("readout.dwell_us", self.readout.dwell_us, self.hardware.dwell_raster_us)
        _require_multiple("readout.duration_ms", self.readout.duration_ms, raster_ms)
        for key in ("te_ms", "tr_ms", "echo_spacing_ms"):
            if (value := getattr(self.sequence, key)) != "min":
                _require_multiple(f"sequence.{key}", value, raster_ms)
        if self.sequence.pulse_ms is not None:
            # The pulse's centre has to lie on the raster too.
            _require_multiple("sequence.pulse_ms", self.sequence.pulse_ms, 2 * raster_ms)
        if self.steps < MIN_STEPS:
            raise InputError(
                f"readout.duration_ms = {self.readout.duration_ms:g} is under {MIN_STEPS} gradient steps. "
                f"It is in milliseconds: use {MIN_STEPS * raster_ms:g} or more."
            )
        return self

    @model_validator(mode="after")
    def _keys_fit_dimensions(self) -> Self:
        if self.geometry.dims == 3:
            foreign, meant_for = ["slices", "slice_thickness_mm", "slice_gap_mm"], "slices"
        else:
            foreign, meant_for = ["slab_thickness_mm"], "a volume"
            if self.sequence.excitation == "non-selective":
                raise InputError('sequence.excitation = "non-selective" is for a volume. Use "selective".')
        for key in foreign:
            if getattr(self.sequence, key) is not None:
                raise InputError(
                    f"sequence.{key} is for {meant_for}, but geometry has {self.geometry.dims} axes. Remove it."
                )
        return self


def _lacking(key: str, figures: str, hardware: Hardware) -> InputError:
    return InputError(
        f"{key} needs {figures}, and the profile {hardware.name} has none. "
        "Make a profile from the site's .asc file with `sparkling hardware`."
    )


def _require_multiple(key: str, value: float, raster: float) -> None:
    count = value / raster
    if abs(count - round(count)) > 1e-6 or round(count) == 0:
        nearest = sorted({max(math.floor(count), 1), math.ceil(count)})
        raise InputError(
            f"{key} = {value:.10g} is off the raster: it must be a multiple of {raster:g}. "
            f"Use {' or '.join(f'{n * raster:.10g}' for n in nearest)}."
        )


def _overridden(tables: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    result = {name: tidy_keys(table) if isinstance(table, dict) else table for name, table in tables.items()}
    # Names go first: choosing another plugin drops the options of the one before.
    for dotted, value in sorted(tidy_keys(overrides).items(), key=lambda item: not item[0].endswith(".name")):
        name, _, key = dotted.partition(".")
        if not key:
            result[name] = dict(value) if isinstance(value, Mapping) else value
            continue
        table = result.setdefault(name, {})
        if not isinstance(table, dict):
            raise InputError(f"{dotted} cannot be set: {name} is not a table here.")
        if key == "name" and name in {kind.kind for kind in CHOSEN} and table.get("name", value) != value:
            table.clear()
        table[key] = value
    return result
