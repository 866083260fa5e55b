# FORWARD
from sparkling_core.values.hardware import (
    GUESSED_SCALE as GUESSED_SCALE,  # FORWARD
    PROTON_MHZ_PER_T as PROTON_MHZ_PER_T,  # FORWARD
    Band as Band,  # FORWARD
    Pns as Pns,  # FORWARD
    PnsChoice as PnsChoice,  # FORWARD
)
