"""The built-in projectors."""

from sparkling_core import Projector, hookimpl
from sparkling_plugins.projectors.admm import Admm
from sparkling_plugins.projectors.cupy import CupyAdmm
from sparkling_plugins.projectors.fista import Fista


@hookimpl
def register_projectors() -> list[type[Projector]]:
    return [Admm, CupyAdmm, Fista]
