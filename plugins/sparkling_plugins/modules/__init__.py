"""The built-in modules of a sequence."""

from sparkling_core import hookimpl
from sparkling_plugins.modules.fat_saturation import FatSaturation
from sparkling_plugins.modules.inversion import Inversion
from sparkling_plugins.modules.reference_scan import ReferenceScan
from sparkling_plugins.modules.trigger import Trigger
from sparkling_sequences import ModulePlugin


@hookimpl
def register_modules() -> list[type[ModulePlugin]]:
    return [FatSaturation, Inversion, ReferenceScan, Trigger]
