from sparkling_sequences.export.read_back import read_back as read_back  # FORWARD
