"""Models of nerve stimulation, which a profile chooses by name."""
