"""The built-in variants. They register through the same hooks as any other plugin."""

from sparkling_plugins.backends import register_backends
from sparkling_plugins.densities import register_densities
from sparkling_plugins.exporters import register_exporters
from sparkling_plugins.importers import register_importers
from sparkling_plugins.initializers import register_initializers
from sparkling_plugins.modules import register_modules
from sparkling_plugins.optimizers import register_optimizer_methods
from sparkling_plugins.projectors import register_projectors
from sparkling_plugins.strategies import register_strategies

__all__ = [
    "register_backends",
    "register_densities",
    "register_exporters",
    "register_importers",
    "register_initializers",
    "register_modules",
    "register_optimizer_methods",
    "register_projectors",
    "register_strategies",
]
