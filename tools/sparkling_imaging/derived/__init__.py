"""The built-in derived images."""
