from sparkling_sequences.export.pulseq_file import PulseqWriter as PulseqWriter  # FORWARD
