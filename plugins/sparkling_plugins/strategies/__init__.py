"""The built-in strategies."""

from sparkling_core import Strategy, hookimpl
from sparkling_plugins.strategies.cones import Cones
from sparkling_plugins.strategies.poisson_lines import PoissonLines
from sparkling_plugins.strategies.single import Full3d, Planar
from sparkling_plugins.strategies.stack import Stack
from sparkling_plugins.strategies.vd_stack import VdStack


@hookimpl
def register_strategies() -> list[type[Strategy]]:
    return [Cones, Full3d, Planar, PoissonLines, Stack, VdStack]
