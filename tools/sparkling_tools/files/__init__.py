"""The files that commands read and write: images, outputs, and the folder of a run."""
