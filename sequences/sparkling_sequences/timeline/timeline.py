from sparkling_sequences.planning.timeline import placed_blocks as placed_blocks  # FORWARD
