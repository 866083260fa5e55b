"""Design SPARKLING k-space trajectories, and export them.

from sparkling_core import Protocol, design, export
trajectory = design(Protocol.load("2d-7t"))
export(trajectory, "sequence.seq", "pulseq")
"""

from sparkling_core._support.arrays import FloatArray
from sparkling_core._support.model import RelativePath
from sparkling_core._support.progress import Progress
from sparkling_core.api import Exported, design, export
from sparkling_core.designing.descent import Task
from sparkling_core.designing.job import Job
from sparkling_core.designing.limits import check_trajectory
from sparkling_core.errors import InputError, LimitError, SparklingError, SparklingWarning
from sparkling_core.hand_off import Importer, ReconMethod, ReconProblem, StoredShots
from sparkling_core.hooks import hookimpl
from sparkling_core.interfaces import (
    Backend,
    Density,
    Design,
    Exporter,
    ForceField,
    Initializer,
    Kernel,
    OptimizerMethod,
    Projection,
    Projector,
    Refiner,
    Strategy,
)
from sparkling_core.protocol import Protocol
from sparkling_core.registry import Registry
from sparkling_core.trajectory import Trajectory
from sparkling_core.values.constraints import Constraints, EqualityConstraint
from sparkling_core.values.grid import Grid, Sampling
from sparkling_core.values.hardware import Hardware
from sparkling_core.values.target import Target
from sparkling_core.values.verdict import Finding, Place, Verdict

__all__ = [
    "Backend",
    "Constraints",
    "Density",
    "Design",
    "EqualityConstraint",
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
    "OptimizerMethod",
    "Place",
    "Progress",
    "Projection",
    "Projector",
    "Protocol",
    "ReconMethod",
    "ReconProblem",
    "Refiner",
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

#: The earlier name.
Vanishing = EqualityConstraint
