from sparkling_sequences.blocks.lobes import TrapezoidDesigner  # FORWARD

Shaper = TrapezoidDesigner  # FORWARD
