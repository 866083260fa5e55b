# FORWARD
from sparkling_core.designing.checkpoints import Checkpoints as Checkpoints  # FORWARD
