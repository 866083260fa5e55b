"""Reconstructing scans that arrive as an MRD stream, and sending their images back."""

from sparkling_tools.serve.server import serve

__all__ = ["serve"]
