"""The gradient response (GIRF): measuring it, reading it, and what it does to k."""

from sparkling_tools.girf.errors import GradientErrors
from sparkling_tools.girf.fitting import Fitted, fit_response
from sparkling_tools.girf.formats import load_response
from sparkling_tools.girf.response import GradientResponse
from sparkling_tools.girf.sequence import girf_sequence

__all__ = ["Fitted", "GradientErrors", "GradientResponse", "fit_response", "girf_sequence", "load_response"]
