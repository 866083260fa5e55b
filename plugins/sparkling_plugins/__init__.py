"""The built-in variants. They register through the same hooks as any other plugin."""

from sparkling_core import Backend, Density, Exporter, Initializer, Projector, Strategy, hookimpl
from sparkling_plugins.backends.direct import Direct
from sparkling_plugins.backends.mesh import Mesh
from sparkling_plugins.densities.capped_decay import CappedDecay
from sparkling_plugins.densities.cutoff_decay import CutoffDecay
from sparkling_plugins.densities.file import FromFile
from sparkling_plugins.densities.uniform import Uniform
from sparkling_plugins.exporters.ismrmrd import Ismrmrd
from sparkling_plugins.exporters.pulseq import Pulseq
from sparkling_plugins.initializers.cartesian import Cartesian
from sparkling_plugins.initializers.radial import Radial
from sparkling_plugins.initializers.spiral import Spiral
from sparkling_plugins.projectors.admm import Admm
from sparkling_plugins.strategies.single import Full3d, Planar


@hookimpl
def register_densities() -> list[type[Density]]:
    return [CappedDecay, CutoffDecay, FromFile, Uniform]


@hookimpl
def register_initializers() -> list[type[Initializer]]:
    return [Cartesian, Radial, Spiral]


@hookimpl
def register_backends() -> list[type[Backend]]:
    return [Direct, Mesh]


@hookimpl
def register_projectors() -> list[type[Projector]]:
    return [Admm]


@hookimpl
def register_strategies() -> list[type[Strategy]]:
    return [Full3d, Planar]


@hookimpl
def register_exporters() -> list[type[Exporter]]:
    return [Ismrmrd, Pulseq]
