"""A released import path."""

from sparkling_imaging.operators.encoding import Dephasing

__all__ = ["Dephasing"]
