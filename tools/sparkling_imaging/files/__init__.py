"""Images and maps as arrays and files."""
