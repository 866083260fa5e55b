"""What a module is planned from, and the means to make its lobes, its readout and its waits."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sparkling_core import FloatArray, InputError
from sparkling_sequences.blocks.events import AdcWindow, AnyDirection, Block, Trapezoid
from sparkling_sequences.blocks.lobes import Lobe, spectrum_rows
from sparkling_sequences.blocks.module import LoopCounters, Module
from sparkling_sequences.blocks.pulses import PulseSetup


@dataclass(frozen=True)
class Cycle:
    """The TR, as a module that plays between TRs needs to know it. Times are in raster steps."""

    #: The TR.
    tr_steps: float
    #: From the start of a TR to the centre of each slice's excitation.
    excitations: tuple[float, ...]
    #: What other modules, and the interpreter's gaps, add to the module's blocks each time that it plays.
    beside_steps: float


@dataclass(frozen=True, eq=False)
class Setup(PulseSetup):
    """All that the `plan` of a sequence type or a module is given, and the means to build blocks within the limits.

    Times are in steps of the gradient raster, gradients in Hz/m and areas in 1/m, along the protocol's x, y and z.

    Modules are sized for the worst shot that the protocol allows, not for the designed ones. The shortest TE and TR are
    therefore known before the design, and do not change with its seed.
    """

    #: For a module plugin, the steps that the TR has for it at each excitation. Where they are too few, it should be as
    #: short as it can. None if the TR is "min".
    room_steps: int | None = None
    #: For a module that starts a train, once the TR is known. Until then it should leave out its waits.
    cycle: Cycle | None = None

    def __repr__(self) -> str:
        return f"<Setup on {self.hardware.name}: readouts of {self.readout_steps} steps of {self.raster_s * 1e6:g} µs>"

    @property
    def gap_steps(self) -> float:
        """What the interpreter adds ahead of each segment, which is a module plugin or the sequence type's kernel."""
        gap_us = self.hardware.segment_gap_us
        return gap_us / self.hardware.gradient_raster_us if gap_us else 0

    def wait_steps(
        self, key: str, wanted_ms: float | str, shortest_steps: float, *, name: str, why: str, or_: str
    ) -> int:
        """Return the wait, in raster steps, that makes a time as long as `sequence.<key>` asks.

        Args:
            key: Such as "te_ms", or with its table if that is another.
            wanted_ms: Its value, or "min".
            shortest_steps: The time without a wait.
            name: What a physicist calls it, such as "TE".
            why: What takes the time.
            or_: Another remedy.

        Raises:
            InputError: If the time is too short. It says `why`, and its remedy has the shortest time and `or_`.
        """
        wait = 0 if isinstance(wanted_ms, str) else round(wanted_ms / self.milliseconds(1) - shortest_steps)
        if wait >= 0:
            return wait
        key, limits = key if "." in key else f"sequence.{key}", self.protocol.limits
        remedy = f"The shortest {name} is {self.milliseconds(math.ceil(shortest_steps)):.10g} ms; or {or_}."
        if self.shaper.slew / self.hardware.gamma_hz_per_t < 0.95 * self.protocol.max_slew_t_per_m_per_s:
            remedy += " Besides, limits.pns_percent slows the lobes."
        if limits.flow_compensation:
            remedy += " Besides, limits.flow_compensation adds a bipolar pair."
        raise InputError(f"{key} = {wanted_ms:g} is too short: {why}.", key=key, remedy=remedy)

    def spectrum_rows(self, hz: FloatArray, steps: int) -> FloatArray:
        """Return `(2 n, steps)`: their products with a waveform are its spectrum's n real and n imaginary parts.

        Args:
            hz: `(n,)`, the frequencies, such as some across a forbidden band.
            steps: The waveform's length on the gradient raster.
        """
        return spectrum_rows(hz, steps, self.raster_s)

    def lobe_block(self, area_per_m: ArrayLike) -> Block:
        """Return the shortest block for a trapezoid.

        Args:
            area_per_m: `(3,)`, its area along x, y and z.
        """
        area = np.asarray(area_per_m, float)
        lobe = self.shaper.for_area(self.norm(area), abs(area)[None])
        return Block(lobe.steps, gradient=Trapezoid(lobe, area))

    def lobe_module(
        self,
        name: str,
        lobe: Lobe,
        largest_per_m: float,
        area_per_m: Callable[[LoopCounters], FloatArray],
        wait_steps: int = 0,
        corners_per_m: FloatArray | None = None,
    ) -> Module:
        """Return a module of one trapezoid whose area depends on the excitation, such as a prephaser, and then a wait.

        Args:
            name: Shown in messages and plots.
            lobe: Its timing, from `shaper.for_area(largest_per_m)`.
            largest_per_m: A bound on the `norm` of its area.
            area_per_m: Returns the area `(3,)` for some loop counters.
            wait_steps: The wait after it, in raster steps.
            corners_per_m: `(n, 3)`. They may bound the areas more closely, as `Setup.corners_per_m` does the shots.
        """
        steps = lobe.steps + wait_steps
        outline = Block(steps, gradient=AnyDirection.of_lobe(lobe, largest_per_m, self.raster_s, corners_per_m))
        return Module(name, [outline], lambda loop: [Block(steps, gradient=Trapezoid(lobe, area_per_m(loop)))])

    def readout_module(self, phase_rad: Callable[[LoopCounters], float]) -> Module:
        """Return the module that plays and reads a shot. The shot starts `len(ramp)` steps into its one block.

        k has to be at `loop.shot.start_per_m` before it, and is at `loop.shot.end_per_m` after it.

        Args:
            phase_rad: Returns the receiver's phase for some loop counters, which has to be that of the excitation.
        """
        ramp, centre = len(self.ramp), self.adc.nearest_sample(self.protocol.echo_index)
        steps = self.readout_steps
        rising, falling = (
            np.diff(samples, prepend=0, append=not at_rest) * self.reach.gradient_hz_per_m
            for samples, at_rest in zip(self.ramps, self.reach.at_rest, strict=True)
        )

        def play(loop: LoopCounters) -> Sequence[Block]:
            window = AdcWindow(self.adc, ramp, phase_rad(loop), loop.shot.sampled_per_m, centre, loop.position_m)
            return [Block(steps, gradient=loop.shot.gradient, window=window)]

        # The shot itself is held to its share of the PNS budget by the design.
        ramps = AnyDirection(((0, rising), (ramp + self.protocol.steps, falling[::-1])))
        return Module("readout", [Block(steps, gradient=ramps, window=AdcWindow(self.adc, ramp))], play)
