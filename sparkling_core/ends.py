# FORWARD
from sparkling_core.designing.ends import (
    EndsWithin as EndsWithin,  # FORWARD
    end_steps as end_steps,  # FORWARD
)
