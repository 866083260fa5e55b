# FORWARD
from sparkling_core.values.verdict import (
    ROUNDING as ROUNDING,  # FORWARD
    Status as Status,  # FORWARD
)
