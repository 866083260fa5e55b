from sparkling_sequences.export.parts import split_scan as split_scan  # FORWARD
