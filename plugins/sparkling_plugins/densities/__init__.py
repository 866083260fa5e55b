"""The built-in densities."""

from sparkling_core import Density, hookimpl
from sparkling_plugins.densities.auto import Auto
from sparkling_plugins.densities.capped_decay import CappedDecay
from sparkling_plugins.densities.cutoff_decay import CutoffDecay
from sparkling_plugins.densities.file import FromFile
from sparkling_plugins.densities.learned import Learned
from sparkling_plugins.densities.uniform import Uniform


@hookimpl
def register_densities() -> list[type[Density]]:
    return [Auto, CappedDecay, CutoffDecay, FromFile, Learned, Uniform]
