"""A released import path."""

from sparkling_tools.search.sweep import sweep

__all__ = ["sweep"]
