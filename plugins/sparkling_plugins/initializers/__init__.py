"""The built-in initializers."""

from sparkling_core import Initializer, hookimpl
from sparkling_plugins.initializers.cartesian import Cartesian
from sparkling_plugins.initializers.radial import Radial
from sparkling_plugins.initializers.radial_grid import RadialGrid
from sparkling_plugins.initializers.sphere_tessellation import SphereTessellation
from sparkling_plugins.initializers.spiral import Spiral
from sparkling_plugins.initializers.tpi import Tpi
from sparkling_plugins.initializers.vd_spiral import VdSpiral


@hookimpl
def register_initializers() -> list[type[Initializer]]:
    return [Cartesian, Radial, RadialGrid, SphereTessellation, Spiral, Tpi, VdSpiral]
