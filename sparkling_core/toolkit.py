"""What the built-in plugins use besides the interfaces. It is public, so that any plugin can do as they do."""

from sparkling_core._support.arguments import argument
from sparkling_core._support.arrays import BoolArray, ComplexArray, IntArray
from sparkling_core._support.memory import require_memory
from sparkling_core._support.model import require_multiple
from sparkling_core._support.reading import read_bytes, read_text
from sparkling_core._support.spelling import suggest
from sparkling_core._support.threads import in_pieces, parallel_map, split, thread_count, threads_for
from sparkling_core.designing.levels import Level
from sparkling_core.designing.limits import NOTICEABLE_SHRINKAGE
from sparkling_core.errors import error_context, import_extra
from sparkling_core.plugin import Plugin
from sparkling_core.values.constraints import PnsModel, Stimulation, magnitude
from sparkling_core.values.grid import Sampling
from sparkling_core.values.target import rebin

__all__ = [
    "NOTICEABLE_SHRINKAGE",
    "BoolArray",
    "ComplexArray",
    "IntArray",
    "Plugin",
    "PnsModel",
    "Stimulation",
    "argument",
    "blaming",
    "error_context",
    "import_extra",
    "in_pieces",
    "magnitude",
    "mesh_cells",
    "parallel_map",
    "read_bytes",
    "read_text",
    "rebin",
    "require_memory",
    "require_multiple",
    "split",
    "suggest",
    "thread_count",
    "threads_for",
]

#: The earlier name.
blaming = error_context


def mesh_cells(sampling: Sampling) -> tuple[int, ...]:
    """Return the shape of the `Target` on the finest level of a descent.

    Args:
        sampling: The descent's shots.
    """
    return Level(sampling, 0).cells
