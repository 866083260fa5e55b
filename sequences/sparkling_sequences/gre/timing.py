"""The lobes and waits of a gradient echo, in raster steps.

pulse | rephaser, wait | prephaser | readout | (flyback, wait | readout) … | spoiler
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from sparkling_core import FloatArray
from sparkling_sequences.blocks.events import Z, in_3d
from sparkling_sequences.blocks.lobes import Lobe
from sparkling_sequences.blocks.readout import Shot
from sparkling_sequences.blocks.setup import Setup
from sparkling_sequences.gre.excitation import Excitation


@dataclass(frozen=True, eq=False)
class Timing:
    """What all shots share. `Timing.shortest` makes one."""

    setup: Setup
    excitation: Excitation
    #: The net area along z of every kernel, from the pulse's centre on.
    spoiling_per_m: float
    #: Absent if the prephaser has to rephase the slice too, to save time.
    rephaser: Lobe
    te_wait_steps: int = 0

    @classmethod
    def shortest(cls, setup: Setup, excitation: Excitation, spoiling_per_m: float) -> Self:
        if not setup.protocol.limits.flow_compensation:
            return cls(setup, excitation, spoiling_per_m, Lobe())
        # Grow rephaser and prephaser, which share one timing, until they can hold the bipolar pair.
        area = max(excitation.area_per_m, 1.0)
        while True:
            timing = cls(setup, excitation, spoiling_per_m, setup.early_shaper.for_area(area))
            if max(timing.bounds["rephaser"][0], timing.bounds["prephaser"][0]) <= area:
                return timing
            area *= 1.1

    def with_te(self, te_ms: float | str) -> Self:
        """Add the wait that gives a TE, or say why it is too short."""
        setup = self.setup
        before_echo_ms = setup.milliseconds(setup.protocol.echo_index)
        wait = setup.wait_steps(
            "te_ms", te_ms, self.te_steps, name="TE",
            why=f"half the pulse, the prephaser and {before_echo_ms:g} ms of readout come before the echo",
            or_=("lower readout.echo_fraction" if before_echo_ms else "shorten sequence.pulse_ms") + self._dwell_hint,
        )  # fmt: skip
        if not self.rephaser.steps:
            # Where there is time, the slice is rephased at once. That makes it less sensitive to flow.
            early = replace(self, rephaser=setup.early_shaper.for_area(*self.bounds["rephaser"]))
            if early.te_steps <= self.te_steps + wait:
                return replace(early, te_wait_steps=self.te_steps + wait - early.te_steps)
        return replace(self, te_wait_steps=wait)

    @cached_property
    def bounds(self) -> dict[str, tuple[float, FloatArray | None]]:
        """Each lobe's largest area; and corners `(n, 3)` that bound it, where there are no ramps to leave them."""
        setup, (start, end), (up, down) = self.setup, self.setup.corners_per_m, self.setup.ramps_per_m
        bipolar, rephasing = abs(self._bipolar(in_3d(setup.reach.echo_per_m))), self.excitation.area_per_m * Z
        return {
            name: (max(map(setup.norm, corners)) + ramps, corners if setup.pns_or_band_limited else None)
            for name, corners, ramps in (
                ("rephaser", (rephasing + bipolar)[None], 0),
                ("prephaser", start + bipolar + (0 if self.rephaser.steps else rephasing), up),
                ("flyback", start + end, up + down),
                ("spoiler", end + self.spoiling_per_m * Z, down),
            )
        }

    @cached_property
    def prephaser(self) -> Lobe:
        compensated = self.setup.protocol.limits.flow_compensation
        return self.rephaser if compensated else self.setup.early_shaper.for_area(*self.bounds["prephaser"])

    @property
    def te_steps(self) -> int:
        lobes = self.rephaser.steps + self.te_wait_steps + self.prephaser.steps
        return self._after_centre_steps + lobes + len(self.setup.ramp) + self.setup.protocol.echo_index

    def rephaser_per_m(self, shot: Shot) -> FloatArray:
        rephasing = -self.excitation.area_per_m * Z if self.rephaser.steps else np.zeros(3)
        return rephasing + self._bipolar(in_3d(shot.k[self.setup.protocol.echo_index]))

    def prephaser_per_m(self, shot: Shot) -> FloatArray:
        return np.asarray(shot.start_per_m - self.rephaser_per_m(shot) - self.excitation.area_per_m * Z)

    def first_moment_row(self) -> FloatArray:
        """Return weights on a shot's points whose sum is zero if its way to the echo has no first moment.

        About the echo, that moment is minus the integral of k − k_echo over prephaser, ramp and shot.
        """
        echo, ramp = self.setup.protocol.echo_index, self.setup.ramp
        row = np.zeros(self.setup.protocol.steps + 1)
        row[:echo] += 0.5
        row[1 : echo + 1] += 0.5
        # The prephaser acts like a jump at its middle, to the start less the ramp's area.
        held = self.prephaser.steps / 2 + len(ramp)
        row[0] += held
        per_first_step = ramp @ (len(ramp) - 0.5 - np.arange(len(ramp))) - held * ramp.sum()
        row[:2] += per_first_step * np.array([-1, 1])
        row[echo] -= row.sum()
        return row

    @property
    def _dwell_hint(self) -> str:
        """The dwell time bounds the gradient. A high bound needs long ramps, and a low one a long readout."""
        setup, protocol = self.setup, self.setup.protocol
        gradient = 1e3 * setup.reach.gradient_hz_per_m / setup.hardware.gamma_hz_per_t
        allows = f"readout.dwell_us = {protocol.readout.dwell_us:g} lets a shot reach {gradient:.3g} mT/m"
        if 2 * len(setup.ramp) > 0.1 * self.te_steps:
            return f". {allows}, and the ramp and prephaser are sized for that: a longer dwell time shortens them"
        if gradient < 999 * protocol.max_gradient_t_per_m and protocol.echo_index > self.te_steps / 2:
            return f". {allows} only: a shorter dwell time goes as far in a shorter readout"
        return ""

    @property
    def _after_centre_steps(self) -> int:
        return self.excitation.block.steps - self.excitation.centre_steps

    def _bipolar(self, echo_per_m: FloatArray) -> FloatArray:
        """Return the area that the rephaser gains, and the prephaser loses, to null the first moment.

        The design nulls the moment of a shot's way around its echo point. This nulls the rest: that of the
        step to the echo point, and of the slice selection. Each lever is the time between two centres of area.
        """
        protocol, excitation = self.setup.protocol, self.excitation
        if not protocol.limits.flow_compensation:
            return np.zeros(3)
        to_echo = self.prephaser.steps / 2 + len(self.setup.ramp) + protocol.echo_index
        to_rephaser = self._after_centre_steps + self.rephaser.steps / 2 - excitation.centroid_steps
        between = (self.rephaser.steps + self.prephaser.steps) / 2 + self.te_wait_steps
        return np.asarray(-(echo_per_m * to_echo + excitation.area_per_m * to_rephaser * Z) / between)
