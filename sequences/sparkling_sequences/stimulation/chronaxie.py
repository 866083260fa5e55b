"""The nerve impulse response that GE's systems use."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from sparkling_sequences.stimulation.impulse_response import ImpulseResponse
from sparkling_sequences.stimulation.interface import PnsPlugin

#: The response is cut off after this many chronaxies, as in HarmonizedMRI's pge2.
MEMORY = 20

Weight = Annotated[float, Field(gt=0, le=10)]


class Chronaxie(PnsPlugin):
    """GE's model: each axis's slew, convolved with (length / rheobase) · c / (c + t)². Axes add in squares.

    A slew is constant during a raster step, so each step gets the integral of that response.
    """

    name = "chronaxie"
    normal_percent = 80.0
    chronaxie_us: float = Field(ge=10, le=10_000, description="The nerve's time constant, c.")
    rheobase_t_per_s: float = Field(ge=1, le=1000, description="The dB/dt that just stimulates if it lasts for ever.")
    length_m: float = Field(ge=0.01, le=2, description="The coil's effective length, which GE calls α.")
    axis_weights: tuple[Weight, Weight, Weight] = Field((1, 1, 1), description="Factors on x, y and z.")

    def model(self, raster_s: float) -> ImpulseResponse:
        chronaxie = self.chronaxie_us / 1e6 / raster_s
        edges = np.arange(math.ceil(round(MEMORY * chronaxie, 6)) + 1)
        kernel = -np.diff(chronaxie / (chronaxie + edges)) * self.length_m / self.rheobase_t_per_s
        return ImpulseResponse(kernel, self.axis_weights)
