"""An adiabatic inversion ahead of each train of excitations, as in MP-RAGE."""

import math
from dataclasses import replace

import numpy as np
from pydantic import Field

from sparkling_core import InputError
from sparkling_sequences import Block, Module, ModulePlugin, Pulse, Setup

#: The hyperbolic secant's μ, which is also γB1 / β at its peak. It then inverts fully from 80 % of that B1 on.
MU = 5.0
#: β times half the pulse's length. Its ends are at 2 % of its peak.
TRUNCATION = 4.6
USUAL_B1_UT = 15.0
#: Tissue would relax too much during a longer pulse.
LONGEST_MS = 50
#: The crusher's dephasing, per slice in 2D and per voxel in 3D.
CRUSHER_CYCLES = {2: 8.0, 3: 3.0}


class Inversion(ModulePlugin):
    """A non-selective adiabatic inversion and a crusher, then a train of TRs."""

    name = "inversion"
    rank = 100
    ti_ms: float = Field(1100, gt=0, le=20_000, description="From the pulse's centre to the train's middle excitation.")
    period_ms: float | None = Field(
        None, gt=0, le=60_000, description="From one inversion to the next. Default: no wait after the train."
    )
    train: int = Field(128, ge=1, le=65_535, description="TRs after each inversion. Dummy scans fill up the last.")
    b1_ut: float | None = Field(
        None, ge=1, le=1000, description="The pulse's peak. Default: 15, or the profile's limit. More is shorter."
    )

    def plan(self, setup: Setup) -> Module:
        """wait for the period | pulse | crusher | wait for TI"""
        geometry, pulse = setup.protocol.geometry, self._pulse(setup)
        size_m = setup.slices.thickness_m if geometry.dims == 2 else float(0.5 / geometry.kmax[2])
        played = [setup.pulse_block(pulse), setup.lobe_block([0, 0, CRUSHER_CYCLES[geometry.dims] / size_m])]
        module = Module(self.name, played, every="train", train_trs=self.train)
        if (cycle := setup.cycle) is None:
            return module
        trs, slot = divmod(self.train * len(setup.slices) // 2, len(setup.slices))
        after_centre = module.steps - pulse.delay_steps - pulse.centre_steps
        to_middle = after_centre + trs * cycle.tr_steps + cycle.excitations[slot]
        tr_ms, shorter = setup.milliseconds(cycle.tr_steps), f"lower modules.{self.name}.train or sequence.tr_ms"
        after = setup.wait_steps(
            f"modules.{self.name}.ti_ms", self.ti_ms, to_middle, name="TI", or_=shorter,
            why=f"half the pulse, the crusher and {trs} TRs of {tr_ms:g} ms come before the middle excitation",
        )  # fmt: skip
        busy = module.steps + after + cycle.beside_steps + self.train * cycle.tr_steps
        before = setup.wait_steps(
            f"modules.{self.name}.period_ms", self.period_ms or "min", busy, name="period", or_=shorter,
            why=f"it has to hold TI and the second half of {self.train} TRs of {tr_ms:g} ms",
        )  # fmt: skip
        spare = -setup.protocol.readout.shots % self.train
        note = (
            f"TI {setup.milliseconds(to_middle + after):.6g} ms, every {setup.milliseconds(busy + before):.7g} ms, "
            f"{self.train} TRs; {setup.milliseconds(pulse.steps):g} ms at "
            f"{abs(pulse.signal_hz).max() / setup.hardware.gamma_mhz_per_t:.3g} µT"
        ) + f"; the last train has {self.train - spare} shots" * bool(spare)
        return replace(module, outline=[Block(before), *played, Block(after)], note=note)

    def _pulse(self, setup: Setup) -> Pulse:
        """B1 = peak · sech(βt)^(1 + iμ) (Silver, Joseph and Hoult, Phys Rev A 31:2753, 1985)."""
        hardware, key = setup.hardware, f"modules.{self.name}.b1_ut"
        if self.b1_ut and self.b1_ut > (hardware.peak_b1_ut or math.inf):
            raise InputError(
                f"{key} = {self.b1_ut:g} is above what {hardware.name} can play.",
                key=key,
                remedy=f"Use {hardware.peak_b1_ut:g} or less.",
            )
        peak_hz = min((self.b1_ut or USUAL_B1_UT) * hardware.gamma_mhz_per_t, setup.peak_b1_hz)
        if (length_ms := 2e3 * TRUNCATION * MU / (math.tau * peak_hz)) > LONGEST_MS:
            least_ut = math.ceil((peak_ut := peak_hz / hardware.gamma_mhz_per_t) * length_ms / LONGEST_MS)
            raise InputError(
                f"modules.{self.name} would need a pulse of {length_ms:.0f} ms to invert with {peak_ut:.3g} µT.",
                key=key,
                remedy=f"It needs {least_ut} µT or more, in {key} and in the profile.",
            )
        steps = 2 * setup.steps(length_ms / 2)
        signal = peak_hz * np.cosh(2 * TRUNCATION * setup.rf_times(steps)) ** -(1 + 1j * MU)
        area_deg = 360 * abs(signal.sum()) * hardware.rf_raster_us / 1e6
        return Pulse(signal, area_deg, "inversion", steps, setup.dead_steps, steps // 2)
