"""The built-in backends."""

from sparkling_core import Backend, hookimpl
from sparkling_plugins.backends.cupy import CupyMesh
from sparkling_plugins.backends.direct import Direct
from sparkling_plugins.backends.fmm import Fmm
from sparkling_plugins.backends.keops import Keops
from sparkling_plugins.backends.mesh import Mesh


@hookimpl
def register_backends() -> list[type[Backend]]:
    return [CupyMesh, Direct, Fmm, Keops, Mesh]
