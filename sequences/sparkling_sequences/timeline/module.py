from sparkling_sequences.blocks.module import Every as Every  # FORWARD
