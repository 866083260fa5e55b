from sparkling_sequences.blocks.events import LABEL_STEPS as LABEL_STEPS  # FORWARD
from sparkling_sequences.export.scan import Scan as Scan  # FORWARD
