"""The built-in sequence type: a spoiled gradient echo."""
