from sparkling_sequences.blocks.events import in_3d as in_3d  # FORWARD
