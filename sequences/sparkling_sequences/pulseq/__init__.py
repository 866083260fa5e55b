"""Reading Pulseq files of version 1.2 to 1.5. It shares no code with pypulseq, which writes ours."""
