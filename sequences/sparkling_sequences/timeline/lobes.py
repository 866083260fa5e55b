from sparkling_sequences.blocks.lobes import Shaper as Shaper  # FORWARD
