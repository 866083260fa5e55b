# FORWARD
from sparkling_core.designing.job import HEADROOM as HEADROOM  # FORWARD
