"""The built-in densities."""
