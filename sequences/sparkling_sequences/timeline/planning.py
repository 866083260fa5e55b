from sparkling_sequences.planning.plan import timeline_for as timeline_for  # FORWARD
