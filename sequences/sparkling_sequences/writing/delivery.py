from sparkling_sequences.export.files import write_and_check as write_and_check  # FORWARD
