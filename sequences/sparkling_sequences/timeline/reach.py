from sparkling_sequences.blocks.bounds import KSpaceBounds  # FORWARD

Reach = KSpaceBounds  # FORWARD
