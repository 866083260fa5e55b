from sparkling_sequences.blocks.bounds import Reach as Reach  # FORWARD
