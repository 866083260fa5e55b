"""Reading Pulseq 1.4 and 1.5 files. It shares no code with pypulseq, which writes ours."""
