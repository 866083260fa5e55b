"""From raw data to images. This is a library: it has no command line."""
