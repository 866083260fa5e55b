"""The built-in methods of the descent."""
