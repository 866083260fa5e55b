"""Design SPARKLING k-space trajectories, and export them.

from sparkling_core import Protocol, design, export
trajectory = design(Protocol.load("2d-7t"))
export(trajectory, "sequence.seq", "pulseq")
"""

from sparkling_core._support.arrays import FloatArray
from sparkling_core._support.model import RelativePath
from sparkling_core._support.progress import Progress
from sparkling_core.api import Exported, design, export
from sparkling_core.constraints import Constraints, Vanishing
from sparkling_core.descent import Task
from sparkling_core.errors import InputError, LimitError, SparklingError, SparklingWarning
from sparkling_core.grid import Grid, Sampling
from sparkling_core.hand_off import Importer, ReconMethod, ReconProblem, StoredShots
from sparkling_core.hardware import Hardware
from sparkling_core.hooks import hookimpl
from sparkling_core.interfaces import (
    Backend,
    Density,
    Exporter,
    ForceField,
    Initializer,
    Kernel,
    Projection,
    Projector,
    Strategy,
)
from sparkling_core.job import Job
from sparkling_core.limits import check_trajectory
from sparkling_core.protocol import Protocol
from sparkling_core.registry import Registry
from sparkling_core.target import Target
from sparkling_core.trajectory import Trajectory
from sparkling_core.verdict import Finding, Place, Verdict

__all__ = [
    "Backend",
    "Constraints",
    "Density",
    "Exported",
    "Exporter",
    "Finding",
    "FloatArray",
    "ForceField",
    "Grid",
    "Hardware",
    "Importer",
    "Initializer",
    "InputError",
    "Job",
    "Kernel",
    "LimitError",
    "Place",
    "Progress",
    "Projection",
    "Projector",
    "Protocol",
    "ReconMethod",
    "ReconProblem",
    "Registry",
    "RelativePath",
    "Sampling",
    "SparklingError",
    "SparklingWarning",
    "StoredShots",
    "Strategy",
    "Target",
    "Task",
    "Trajectory",
    "Vanishing",
    "Verdict",
    "check_trajectory",
    "design",
    "export",
    "hookimpl",
]
