"""The gradient response (GIRF): measuring it, reading it, and what it does to k."""

from sparkling_imaging.girf.errors import GradientErrors
from sparkling_imaging.girf.formats import load_response
from sparkling_imaging.girf.response import GradientResponse
from sparkling_imaging.girf.sequence import girf_sequence
from sparkling_tools.girf.fitting import Fitted, fit_response

__all__ = ["Fitted", "GradientErrors", "GradientResponse", "fit_response", "girf_sequence", "load_response"]
