"""A released import path."""

from sparkling_imaging.girf.errors import GradientErrors
from sparkling_imaging.simulate.conditions import Conditions
from sparkling_imaging.simulate.phantom import phantom
from sparkling_imaging.simulate.playing import Simulated, simulate
from sparkling_imaging.simulate.scoring import score

__all__ = ["Conditions", "GradientErrors", "Simulated", "phantom", "score", "simulate"]
