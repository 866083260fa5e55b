from sparkling_sequences.blocks.slices import Slices as Slices  # FORWARD
