"""A released import path."""

from sparkling_tools.catalogue.profiles import profile_text

__all__ = ["profile_text"]
