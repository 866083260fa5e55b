# FORWARD
from sparkling_core.designing.limits import shrinking as shrinking  # FORWARD
