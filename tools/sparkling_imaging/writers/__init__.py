"""The built-in image formats."""
