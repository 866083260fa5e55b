"""Raw data without a scanner."""

from sparkling_tools.girf import GradientErrors
from sparkling_tools.simulate.conditions import Conditions
from sparkling_tools.simulate.phantom import phantom
from sparkling_tools.simulate.playing import Simulated, simulate
from sparkling_tools.simulate.scoring import score

__all__ = ["Conditions", "GradientErrors", "Simulated", "phantom", "score", "simulate"]
