"""The pulse that excites a slice or a slab."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from sparkling_core import FloatArray, InputError
from sparkling_core.toolkit import ComplexArray
from sparkling_sequences.blocks.events import Block, Pulse, Trapezoid
from sparkling_sequences.blocks.setup import Setup

#: The default length of a sinc pulse and of a block pulse.
SINC_MS, BLOCK_MS = 2.0, 0.2


def asked_steps(setup: Setup, pulse_ms: float, flip_deg: float, time_bandwidth: float) -> int:
    """Return the steps of `sequence.pulse_ms`, unless a limit forbids so short a pulse."""
    shortest, cause = setup.shortest_pulse(flip_deg, time_bandwidth)
    if (steps := round(pulse_ms / setup.milliseconds(1))) < shortest:
        raise InputError(
            f"sequence.pulse_ms = {pulse_ms:g} is too short for the limit on the {cause}.",
            key="sequence.pulse_ms",
            remedy=f"The shortest pulse is {setup.milliseconds(shortest):.10g} ms.",
        )
    return steps


@dataclass(frozen=True, eq=False)
class Excitation:
    """The block with the pulse, as it is for a slice at the isocentre. Its gradient lies along z."""

    setup: Setup
    block: Block
    #: The gradient at the pulse's centre.
    selection_hz_per_m: float
    note: str = ""
    warning: str = ""
    _signals: dict[float, ComplexArray] = field(default_factory=dict)

    @classmethod
    def plain(cls, setup: Setup, flip_deg: float, time_bandwidth: float, pulse_ms: float | None) -> Self:
        """Return one sinc pulse, or with no `time_bandwidth` a block pulse without a gradient."""
        if pulse_ms is not None:
            asked_steps(setup, pulse_ms, flip_deg, time_bandwidth)
        usual_ms = pulse_ms or (SINC_MS if time_bandwidth else BLOCK_MS)
        return cls(setup, *setup.sinc_block(flip_deg, time_bandwidth, usual_ms=usual_ms))

    @property
    def pulse(self) -> Pulse:
        assert self.block.pulse is not None
        return self.block.pulse

    @property
    def centre_steps(self) -> int:
        """From the start of the block."""
        return self.pulse.delay_steps + self.pulse.centre_steps

    @cached_property
    def area_per_m(self) -> float:
        """Of the gradient after the pulse's centre. It is symmetric about that, so this is half of all."""
        if isinstance(gradient := self.block.gradient, Trapezoid):
            return float(gradient.area_per_m[2]) / 2
        return float(self._gradient.sum()) * self.setup.raster_s / 2

    @cached_property
    def centroid_steps(self) -> float:
        """The mean time of that area, from the pulse's centre."""
        if isinstance(gradient := self.block.gradient, Trapezoid):
            half, rise = gradient.lobe.flat / 2, gradient.lobe.rise
            return (half**2 / 2 + rise / 2 * (half + rise / 3)) / (half + rise / 2)
        after = self._gradient[self.centre_steps :]
        return float(after @ (np.arange(len(after)) + 0.5) / after.sum()) if after.any() else 0.0

    def at(self, position_m: float, phase_rad: float) -> Block:
        """Return the block for a slice, with that phase at the pulse's centre."""
        # Phases have to go with the frequency as the file has it, in six digits.
        frequency_hz = float(f"{self.selection_hz_per_m * position_m:.6g}")
        pulse = replace(self.pulse, frequency_hz=frequency_hz, phase_rad=phase_rad)
        if frequency_hz and not isinstance(self.block.gradient, Trapezoid):
            if frequency_hz not in self._signals:
                self._signals[frequency_hz] = self._following(frequency_hz)
            pulse = replace(pulse, signal_hz=self._signals[frequency_hz])
        return replace(self.block, pulse=pulse)

    def _following(self, frequency_hz: float) -> ComplexArray:
        """Give the pulse the phase by which its slice gets ahead of that frequency, while the gradient is another."""
        lead = np.cumsum([0, *(self._gradient / self.selection_hz_per_m - 1)]) * frequency_hz * self.setup.raster_s
        times = self.centre_steps + self.setup.rf_times(self.pulse.steps) * self.pulse.steps
        cycles = np.interp(times, np.arange(len(lead)), lead - lead[self.centre_steps])
        return np.where(self.pulse.signal_hz, self.pulse.signal_hz * np.exp(2j * np.pi * cycles), 0)

    @cached_property
    def _gradient(self) -> FloatArray:
        return self.block.gradient_samples(self.setup.raster_s)[:, 2]
