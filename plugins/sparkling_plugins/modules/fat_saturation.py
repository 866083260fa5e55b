"""Saturating fat before each excitation."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pydantic import Field

from sparkling_core import InputError
from sparkling_core.toolkit import require_multiple
from sparkling_plugins.modules.saturation_pulses import BINOMIAL, SHORTEST_LOW_PASS, design
from sparkling_sequences import (
    Block,
    LoopCounters,
    Module,
    ModulePlugin,
    Pulse,
    Setup,
    Trapezoid,
    fat_offset_hz,
    spoiling_phase_rad,
)

#: The lengths to choose from, in periods of the shift between fat and water.
PERIODS = (BINOMIAL, *np.arange(SHORTEST_LOW_PASS, 4, 0.125).tolist(), *np.arange(4, 8.1, 0.5).tolist())
#: Fat recovers during a longer pulse, which is used only where a low field needs it.
LONGEST_MS = 20
#: The field may be off by this much with the shortest pulse, or by `USUAL_BAND` of the shift if that is less.
LEAST_BAND_HZ = 100
#: With the shortest TR it may be off by this share of the shift, which is 0.83 ppm.
USUAL_BAND = 0.24
#: The crusher's dephasing, per slice in 2D and per voxel in 3D: the least, and what it gets where there is room.
LEAST_CYCLES, USUAL_CYCLES = {2: 2.0, 3: 2.0}, {2: 8.0, 3: 3.0}
#: Not that of the excitation, so that the two series of phases never keep step.
RF_SPOILING_DEG = 50


class _Candidate(NamedTuple):
    pulse: Pulse
    half_band_hz: float


class FatSaturation(ModulePlugin):
    """A pulse on fat's frequency and a crusher before each excitation, as sharp as the TR has room for."""

    name = "fat-saturation"
    rank = 90
    flip_angle_deg: float = Field(95, ge=60, le=130, description="Above 90, it allows for fat's recovery.")
    pulse_ms: float | None = Field(
        None, gt=0, le=100, description='Default: what the TR leaves, up to 20; for a TR of "min", 7 at 3 T.'
    )
    crusher_cycles: float | None = Field(
        None, ge=1, le=100, description="Dephasing along z. Default: 8 per slice, or 3 per voxel in 3D; 2 if tight."
    )

    def plan(self, setup: Setup) -> Module:
        offset_hz, room = fat_offset_hz(setup.hardware, f"modules.{self.name}"), setup.room_steps
        candidates, crusher = self._candidates(setup, offset_hz), self._crusher(setup, USUAL_CYCLES)
        chosen = next((c for c in candidates if c.half_band_hz >= USUAL_BAND * abs(offset_hz)), candidates[-1])
        if room is not None:
            if _block(setup, chosen.pulse, crusher).steps > room:
                crusher = self._crusher(setup, LEAST_CYCLES)
            fitting = [c for c in candidates if _block(setup, c.pulse, crusher).steps <= room]
            chosen = max(fitting, key=lambda candidate: candidate.half_band_hz, default=candidates[0])
        (pulse, half_band_hz), block = chosen, _block(setup, chosen.pulse, crusher)

        def play(loop: LoopCounters) -> list[Block]:
            count = loop.tr * len(setup.slices) + loop.slot  # Fat sees the pulses of all slices.
            phase_rad = spoiling_phase_rad(RF_SPOILING_DEG, count)
            return [replace(block, pulse=replace(pulse, phase_rad=phase_rad))]

        note = f"{setup.milliseconds(pulse.steps):g} ms at {offset_hz:.0f} Hz; holds within ±{half_band_hz:.0f} Hz"
        return Module(self.name, [block], play, note=note)

    def _crusher(self, setup: Setup, default_cycles: dict[int, float]) -> Trapezoid:
        """It has the sign of the selection gradient, whose first half then adds to it."""
        geometry = setup.protocol.geometry
        size_m = setup.slices.thickness_m if geometry.dims == 2 else float(0.5 / geometry.kmax[2])
        area_per_m = np.array([0, 0, (self.crusher_cycles or default_cycles[geometry.dims]) / size_m])
        return Trapezoid(setup.shaper.for_area(area_per_m[2], area_per_m[None]), area_per_m)

    def _candidates(self, setup: Setup, offset_hz: float) -> list[_Candidate]:
        """Return the pulses that are good enough and within the peak B1, from the shortest on."""
        period_ms, least_hz = 1e3 / abs(offset_hz), min(LEAST_BAND_HZ, USUAL_BAND * abs(offset_hz))

        def usable(candidate: _Candidate) -> bool:
            return candidate.half_band_hz >= least_hz and abs(candidate.pulse.signal_hz).max() <= setup.peak_b1_hz

        found: list[_Candidate] = []
        for periods in PERIODS:
            if found and periods * period_ms > LONGEST_MS:
                break
            if usable(candidate := self._candidate(setup, periods, setup.steps(periods * period_ms), offset_hz)):
                found.append(candidate)
        if not found:
            raise InputError(
                f"modules.{self.name} has no pulse within the peak B1 of {setup.hardware.name}, "
                f"{setup.hardware.peak_b1_ut} µT.",
                key=f"modules.{self.name}.flip_angle_deg",
                remedy="Lower its flip_angle_deg, or use sequence.water_excitation.",
            )
        if self.pulse_ms is None:
            return found
        key, longest_ms = f"modules.{self.name}.pulse_ms", setup.milliseconds(setup.steps(2 * PERIODS[-1] * period_ms))
        require_multiple(key, self.pulse_ms, setup.milliseconds(1))
        steps = setup.steps(self.pulse_ms)
        if same := [candidate for candidate in found if candidate.pulse.steps == steps]:
            return same
        in_range = SHORTEST_LOW_PASS * period_ms <= self.pulse_ms <= longest_ms
        if in_range and usable(asked := self._candidate(setup, self.pulse_ms / period_ms, steps, offset_hz)):
            return [asked]
        nearest = min(found, key=lambda candidate: abs(candidate.pulse.steps - steps))
        cause = (
            f"is over {longest_ms:.10g} ms, and gains nothing at this field"
            if self.pulse_ms > longest_ms
            else f"is too short to tell fat from water within ±{least_hz:.0f} Hz and the peak B1"
        )
        remedy = f"Use {setup.milliseconds(nearest.pulse.steps):.10g}."
        raise InputError(f"{key} = {self.pulse_ms:g} {cause}.", key=key, remedy=remedy)

    def _candidate(self, setup: Setup, periods: float, steps: int, offset_hz: float) -> _Candidate:
        made = design(periods, self.flip_angle_deg)
        shape = made.nutations[((setup.rf_times(steps) + 0.5) * len(made.nutations)).astype(int)]
        pulse = setup.pulse(shape, math.degrees(made.nutations.sum()), "saturation", frequency_hz=offset_hz)
        return _Candidate(pulse, made.half_band * abs(offset_hz))


def _block(setup: Setup, pulse: Pulse, crusher: Trapezoid) -> Block:
    """The crusher starts during the pulse's ringdown."""
    end = pulse.delay_steps + pulse.steps
    return Block(end + max(crusher.steps, setup.ringdown_steps), pulse, replace(crusher, delay_steps=end))
