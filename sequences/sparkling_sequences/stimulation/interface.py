"""What a plugin for nerve stimulation has to do, and finding those that a profile names."""

from abc import abstractmethod
from typing import ClassVar

from sparkling_core import Hardware, InputError, Registry
from sparkling_core.registry import installed
from sparkling_core.toolkit import Plugin, PnsModel, suggest
from sparkling_core.values.hardware import Pns, PnsChoice


class PnsPlugin(Plugin):
    """A model that a profile names in `[pns]` or `[cardiac]`. Its options are the other keys of that table."""

    kind = "pns"
    #: Where the scanner's normal operating mode ends. From there up to 100 %, the check warns.
    normal_percent: ClassVar[float] = 100.0

    @abstractmethod
    def model(self, raster_s: float) -> PnsModel:
        """Return the model for slews in T/m/s, which gives 1 at 100 %.

        Args:
            raster_s: The time from one slew to the next, which is the gradient raster.
        """


class MissingModelError(InputError):
    """A profile names a model that is not installed, or that lacks what it requires."""


def stimulation_models(hardware: Hardware, registry: Registry | None = None) -> dict[str, PnsModel]:
    """Return a profile's models of nerve stimulation. All have to hold.

    Args:
        hardware: The profile.
        registry: The plugins. Default: the installed ones.

    Returns:
        The models by the names of their checks, "PNS" and "cardiac stimulation", as far as the profile has them. Each
        takes slews in T/m/s on the profile's gradient raster, and gives 1 at 100 %.

    Raises:
        InputError: If a model is not among the plugins, or its options are not valid.
    """
    plugins = {name: chosen_plugin(hardware, name, registry) for name in hardware.stimulation_models}
    return {name: plugin.model(hardware.raster_s) for name, plugin in plugins.items()}


def chosen_plugin(hardware: Hardware, check: str, registry: Registry | None = None) -> PnsPlugin:
    """Return the plugin behind one of `hardware.stimulation_models`, with its options."""
    registry, table = registry or installed(), hardware.stimulation_models[check]
    chosen = PnsChoice(model="safe", **dict(table)) if isinstance(table, Pns) else table
    needs = f"the profile {hardware.name} needs the PNS model {chosen.model!r}"
    if chosen.model not in (names := {entry.name for entry in registry.entries(PnsPlugin.kind)}):
        raise MissingModelError(f"{needs}, whose plugin is not installed.", remedy=suggest(chosen.model, names))
    if missing := (plugin := registry.find(PnsPlugin, chosen.model)).missing():
        raise MissingModelError(f"{needs}, which {missing}")
    return plugin.parse(chosen.options, table=f"hardware.{'pns' if table is hardware.pns else 'cardiac'}")
