"""The jobs behind `run`, `design` and `check`."""
