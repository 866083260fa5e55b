"""A released import path."""

from sparkling_tools.jobs.check import check

__all__ = ["check"]
