# FORWARD
from sparkling_core.designing.preflight import (
    preflight as preflight,  # FORWARD
    require_usable as require_usable,  # FORWARD
)
