"""A released import path."""

from sparkling_tools.search.tune.pipeline import Tuned, tune

__all__ = ["Tuned", "tune"]
