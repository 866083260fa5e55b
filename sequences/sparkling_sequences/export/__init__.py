"""Writing a scan as Pulseq files and their ISMRMRD trajectory, and reading those back."""
