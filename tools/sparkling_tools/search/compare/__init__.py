"""A protocol beside Cartesian scans and a spiral, in simulation."""

from sparkling_tools.search.compare.pipeline import Comparison, compare

__all__ = ["Comparison", "compare"]
