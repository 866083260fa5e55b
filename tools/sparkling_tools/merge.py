"""A released import path."""

from sparkling_imaging.merge.joining import Merged, merge

__all__ = ["Merged", "merge"]
