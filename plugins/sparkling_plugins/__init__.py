"""The built-in variants. They register through the same hooks as any other plugin."""

from sparkling_core import hookimpl
from sparkling_core.toolkit import Plugin
from sparkling_plugins.backends.direct import Direct
from sparkling_plugins.backends.fmm import Fmm
from sparkling_plugins.backends.keops import Keops
from sparkling_plugins.backends.mesh import Mesh
from sparkling_plugins.coverage import check_job as check_job
from sparkling_plugins.densities.auto import Auto
from sparkling_plugins.densities.capped_decay import CappedDecay
from sparkling_plugins.densities.cutoff_decay import CutoffDecay
from sparkling_plugins.densities.file import FromFile
from sparkling_plugins.densities.learned import Learned
from sparkling_plugins.densities.uniform import Uniform
from sparkling_plugins.exporters.bart import Bart
from sparkling_plugins.exporters.neurospin import Neurospin
from sparkling_plugins.exporters.sequence_files import Ismrmrd, Pulseq
from sparkling_plugins.gpu.backend import CupyMesh
from sparkling_plugins.gpu.projector import CupyAdmm
from sparkling_plugins.importers.array import Array
from sparkling_plugins.importers.bart import BartImporter
from sparkling_plugins.importers.neurospin import NeurospinImporter
from sparkling_plugins.importers.table import Table
from sparkling_plugins.initializers.cartesian import Cartesian
from sparkling_plugins.initializers.radial import Radial
from sparkling_plugins.initializers.radial_grid import RadialGrid
from sparkling_plugins.initializers.sphere_tessellation import SphereTessellation
from sparkling_plugins.initializers.spiral import Spiral
from sparkling_plugins.initializers.tpi import Tpi
from sparkling_plugins.initializers.vd_spiral import VdSpiral
from sparkling_plugins.modules import register_modules as register_modules
from sparkling_plugins.optimizers.fast import Fast
from sparkling_plugins.optimizers.published import Published
from sparkling_plugins.projectors.admm import Admm
from sparkling_plugins.projectors.fista import Fista
from sparkling_plugins.refiners.expected_error import ExpectedError
from sparkling_plugins.refiners.none import NoRefiner
from sparkling_plugins.strategies.cones import Cones
from sparkling_plugins.strategies.poisson_lines import PoissonLines
from sparkling_plugins.strategies.single import Full3d, Planar
from sparkling_plugins.strategies.stack import Stack
from sparkling_plugins.strategies.vd_stack import VdStack


@hookimpl
def register_backends() -> list[type[Plugin]]:
    return [CupyMesh, Direct, Fmm, Keops, Mesh]


@hookimpl
def register_densities() -> list[type[Plugin]]:
    return [Auto, CappedDecay, CutoffDecay, FromFile, Learned, Uniform]


@hookimpl
def register_exporters() -> list[type[Plugin]]:
    return [Bart, Ismrmrd, Neurospin, Pulseq]


@hookimpl
def register_importers() -> list[type[Plugin]]:
    return [Array, BartImporter, NeurospinImporter, Table]


@hookimpl
def register_initializers() -> list[type[Plugin]]:
    return [Cartesian, Radial, RadialGrid, SphereTessellation, Spiral, Tpi, VdSpiral]


@hookimpl
def register_optimizer_methods() -> list[type[Plugin]]:
    return [Fast, Published]


@hookimpl
def register_projectors() -> list[type[Plugin]]:
    return [Admm, CupyAdmm, Fista]


@hookimpl
def register_refiners() -> list[type[Plugin]]:
    return [ExpectedError, NoRefiner]


@hookimpl
def register_strategies() -> list[type[Plugin]]:
    return [Cones, Full3d, Planar, PoissonLines, Stack, VdStack]
