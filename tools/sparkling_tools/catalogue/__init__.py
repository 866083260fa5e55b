"""Describing what is installed, and writing protocols and profiles as commented TOML."""

from sparkling_tools.catalogue.listing import Item, catalogue

__all__ = ["Item", "catalogue"]
