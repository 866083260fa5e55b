"""Searching a grid of protocols for the one that images best."""

from sparkling_tools.sweep.grid import Sweep, sweep
from sparkling_tools.sweep.points import Point

__all__ = ["Point", "Sweep", "sweep"]
