"""Searching for the density and start that suit given images and conditions."""

from sparkling_tools.tune.search import Tuned, tune
from sparkling_tools.tune.trials import Score, Trial

__all__ = ["Score", "Trial", "Tuned", "tune"]
