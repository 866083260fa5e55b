"""The processes with which `run` shares its writing, checking and drawing."""
