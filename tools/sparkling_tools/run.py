"""A released import path."""

from sparkling_tools.jobs.run import Run, design_to_file, run

__all__ = ["Run", "design_to_file", "run"]
