"""What improves a finished design."""
