"""From a raw file to an image file."""
