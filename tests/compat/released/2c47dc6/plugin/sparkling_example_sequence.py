"""A module and a check, written with public names only."""

import math
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from sparkling_core import Finding, hookimpl
from sparkling_sequences import Check, Inspection, Module, ModulePlugin, PlayedBlock, PulseqFile, Scanner, Setup

SPARKLING_API = 2


class SaturationBand(ModulePlugin):
    """Saturates a slab across z before each excitation, such as to darken the blood that flows in."""

    name = "saturation-band"
    position_mm: float = Field(-60, description="Of its middle.")
    thickness_mm: float = Field(40, gt=0, description="At half maximum.")

    def plan(self, setup: Setup) -> Module:
        steps, time_bandwidth = setup.steps(3.0), 4
        time = setup.rf_times(steps)
        shape = np.sinc(time_bandwidth * time) * np.cos(math.pi * time) ** 2
        gradient_hz_per_m = time_bandwidth / (steps * setup.raster_s * self.thickness_mm / 1e3)
        pulse = setup.pulse(shape, 90, "saturation", frequency_hz=gradient_hz_per_m * self.position_mm / 1e3)
        crusher = setup.lobe_block([0, 0, 8 / setup.slices.thickness_m])
        return Module(self.name, [setup.pulse_block(pulse, [0, 0, gradient_hz_per_m]), crusher])


class RfDuty(Check):
    """The share of the time for which the RF amplifier is on."""

    name = "rf-duty"
    limit_percent: float = Field(50, gt=0, le=100, description="A made-up figure: use your amplifier's.")

    def inspect(self, file: PulseqFile, scanner: Scanner) -> Inspection:
        return RfTime(file.duration_s, self.limit_percent)


@dataclass
class RfTime(Inspection):
    duration_s: float
    limit_percent: float
    on_s: float = 0.0

    def see(self, block: PlayedBlock) -> None:
        if block.pulse is not None:
            self.on_s += (block.pulse.end - block.pulse.start) * 1e-9

    def findings(self) -> list[Finding]:
        return [Finding.measured("RF duty cycle", 100 * self.on_s / (self.duration_s or 1), self.limit_percent, "%")]


@hookimpl
def register_modules() -> list[type[ModulePlugin]]:
    return [SaturationBand]


@hookimpl
def register_checks() -> list[type[Check]]:
    return [RfDuty]
