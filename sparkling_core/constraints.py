# FORWARD
from sparkling_core.values.constraints import (
    EqualityConstraint as EqualityConstraint,  # FORWARD
    PnsModel as PnsModel,  # FORWARD
    Rule as Rule,  # FORWARD
    Stimulation as Stimulation,  # FORWARD
    magnitude as magnitude,  # FORWARD
    orthonormal as orthonormal,  # FORWARD
)

Vanishing = EqualityConstraint  # FORWARD
