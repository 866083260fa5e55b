"""Checks on sequence files, ours or anyone's."""
