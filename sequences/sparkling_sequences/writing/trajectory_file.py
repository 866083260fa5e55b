from sparkling_sequences.export.trajectory_file import as_exported as as_exported  # FORWARD
