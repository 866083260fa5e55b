"""What a module is planned from: the limits, the slices, and bounds on the shots."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from sparkling_core import FloatArray, Hardware, InputError, Protocol
from sparkling_sequences.timeline.adc import Adc
from sparkling_sequences.timeline.events import (
    ZERO_SAMPLES,
    AdcWindow,
    AnyDirection,
    Block,
    Pulse,
    PulseUse,
    Trapezoid,
    Z,
    in_3d,
)
from sparkling_sequences.timeline.lobes import Lobe, Shaper, steps_for
from sparkling_sequences.timeline.module import Module, Turn
from sparkling_sequences.timeline.reach import Reach
from sparkling_sequences.timeline.sinc import envelope, mean_envelope

#: Pulses use this share of the profile's peak B1. The rest absorbs the rounding in a sequence file.
B1_HEADROOM = 0.999

SliceOrder = Literal["interleaved", "ascending", "descending"]


@dataclass(frozen=True, eq=False)
class Slices:
    """What is excited, along z. A volume is one slab."""

    thickness_m: float
    gap_m: float
    #: From lowest to highest.
    positions_m: FloatArray
    ordering: SliceOrder = "interleaved"

    def __len__(self) -> int:
        return len(self.positions_m)

    @property
    def order(self) -> list[int]:
        """Their numbers as a TR plays them. Interleaved neighbours are excited about half a TR apart."""
        numbers = list(range(len(self)))
        orders = {"interleaved": numbers[::2] + numbers[1::2], "ascending": numbers, "descending": numbers[::-1]}
        return orders[self.ordering]

    @property
    def extent_m(self) -> float:
        return float(np.ptp(self.positions_m)) + self.thickness_m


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
class Setup:
    """All that the `plan` of a sequence type or a module is given, and the means to build blocks within the limits.

    Times are in steps of the gradient raster, gradients in Hz/m and areas in 1/m, along the protocol's x, y and z.

    Modules are sized for the worst shot that the protocol allows, not for the designed ones. The shortest TE and TR are
    therefore known before the design, and do not change with its seed.
    """

    #: The protocol that is planned for.
    protocol: Protocol
    #: Bounds on the shots, at the echo (`echo_per_m`) and on the gradient at their ends (`gradient_hz_per_m`).
    reach: Reach
    #: What is excited, with its `thickness_m`, `gap_m` and `positions_m` along z. A volume is one slab.
    slices: Slices
    #: The ADC that reads a shot.
    adc: Adc
    #: It holds the limits on amplitude, slew, PNS and bands. `shaper.for_area(size_per_m)` returns the shortest `Lobe`
    #: that can have any area up to that size.
    shaper: Shaper
    #: The same for lobes between the pulse and the echo, which may be slower as they cost TE alone.
    early_shaper: Shaper
    #: For a module plugin, the steps that the TR has for it at each excitation. Where they are too few, it should be as
    #: short as it can. None if the TR is "min".
    room_steps: int | None = None
    #: For a module that starts a train, once the TR is known. Until then it should leave out its waits.
    cycle: Cycle | None = None

    def __repr__(self) -> str:
        return f"<Setup on {self.hardware.name}: readouts of {self.readout_steps} steps of {self.raster_s * 1e6:g} µs>"

    @property
    def hardware(self) -> Hardware:
        """The scanner's profile."""
        return self.protocol.hardware

    @property
    def raster_s(self) -> float:
        """The gradient raster, which is the length of a step."""
        return self.hardware.raster_s

    @property
    def peak_b1_hz(self) -> float:
        """What a pulse's amplitude has to stay under; infinite if the profile does not say."""
        return B1_HEADROOM * (self.hardware.peak_b1_ut or np.inf) * self.hardware.gamma_mhz_per_t

    @property
    def dead_steps(self) -> int:
        """The pause before a pulse, in its block."""
        return self.steps(self.hardware.rf_dead_time_us / 1e3)

    @property
    def ringdown_steps(self) -> int:
        """The pause after a pulse, in its block."""
        return self.steps(self.hardware.rf_ringdown_us / 1e3)

    @property
    def gap_steps(self) -> float:
        """What the interpreter adds ahead of each segment, which is a module plugin or the sequence type's slot."""
        gap_us = self.hardware.segment_gap_us
        return gap_us / self.hardware.gradient_raster_us if gap_us else 0

    def steps(self, duration_ms: float) -> int:
        """Return the raster steps that cover a duration.

        Args:
            duration_ms: It is rounded up to the raster.
        """
        return steps_for(duration_ms / 1e3, self.raster_s)

    def milliseconds(self, steps: float) -> float:
        """Return a time in ms.

        Args:
            steps: That time in raster steps.
        """
        return steps * self.hardware.gradient_raster_us / 1e3

    def norm(self, vector: FloatArray) -> float:
        """Return a vector's size as the limits count it, which is its largest component under `limits.per_axis`.

        Args:
            vector: `(3,)`, a gradient or an area.
        """
        return float(np.linalg.norm(vector, np.inf if self.protocol.limits.per_axis else 2))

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
            InputError: If the time is too short. The message has the shortest, `why` and `or_`.
        """
        wait = 0 if isinstance(wanted_ms, str) else round(wanted_ms / self.milliseconds(1) - shortest_steps)
        if wait < 0:
            raise InputError(
                f"{key if '.' in key else f'sequence.{key}'} = {wanted_ms:g} is too short: {why}.",
                remedy=f"The shortest {name} is {self.milliseconds(math.ceil(shortest_steps)):.10g} ms; or "
                f"{or_}.{self._slowed_by}",
            )
        return wait

    @property
    def _slowed_by(self) -> str:
        """Name the keys of `[limits]` that make lobes longer than amplitude and slew alone would."""
        limits, slew = self.protocol.limits, self.shaper.slew / self.hardware.gamma_hz_per_t
        causes = {
            "limits.pns_percent slows the lobes": slew < 0.95 * self.protocol.max_slew_t_per_m_per_s,
            "limits.flow_compensation adds a bipolar pair": limits.flow_compensation,
        }
        return "".join(f" Besides, {cause}." for cause, holds in causes.items() if holds)

    def rf_times(self, steps: int) -> FloatArray:
        """Return the times of a pulse's samples on the RF raster, as fractions of its length from −½ to ½.

        Args:
            steps: The pulse's length in gradient raster steps. An even number puts its middle on the raster.
        """
        count = steps * self.hardware.gradient_raster_us // self.hardware.rf_raster_us
        return (np.arange(count) + 0.5) / count - 0.5

    def pulse(self, shape: FloatArray, flip_deg: float, use: PulseUse, *, frequency_hz: float = 0.0) -> Pulse:
        """Return a pulse that follows the dead time, with its centre in its middle.

        Args:
            shape: `(samples,)` at any scale, at the `rf_times` of its length.
            flip_deg: The flip angle at `frequency_hz`.
            use: "excitation", "refocusing", "inversion", "saturation" or "preparation".
            frequency_hz: Its offset from the scanner's frequency.

        Raises:
            InputError: If the shape has no area, or does not fill whole steps.
        """
        hardware = self.hardware
        steps, left = divmod(len(shape) * hardware.rf_raster_us, hardware.gradient_raster_us)
        if left or not abs(shape.sum()) > 0:
            raise InputError("a pulse's shape needs an area, and one sample for each of `setup.rf_times(steps)`.")
        signal = shape * (flip_deg / 360 / (abs(shape.sum()) * hardware.rf_raster_us / 1e6))
        return Pulse(signal, flip_deg, use, steps, self.dead_steps, steps // 2, frequency_hz)

    def pulse_block(self, pulse: Pulse, amplitude_hz_per_m: ArrayLike = (0, 0, 0)) -> Block:
        """Return the shortest block for a pulse. A selection gradient is a `Trapezoid`, and is not rephased.

        Args:
            pulse: Its `delay_steps` are set anew.
            amplitude_hz_per_m: `(3,)`, the gradient during the pulse.
        """
        amplitude = np.asarray(amplitude_hz_per_m, float)
        lobe = (
            self.shaper.around(pulse.steps, self.norm(amplitude), abs(amplitude)[None]) if amplitude.any() else Lobe()
        )
        delay = max(lobe.rise, self.dead_steps)
        selection = Trapezoid(lobe, amplitude * lobe.width * self.raster_s, delay - lobe.rise) if lobe.steps else None
        steps = delay + pulse.steps + max(lobe.rise, self.ringdown_steps)
        return Block(steps, replace(pulse, delay_steps=delay), selection)

    def shortest_pulse(self, flip_deg: float, time_bandwidth: float) -> tuple[int, str]:
        """Find the shortest Hann-windowed sinc that excites a slice within the limits.

        Args:
            flip_deg: The flip angle.
            time_bandwidth: The time-bandwidth product; 0 for a block pulse.

        Returns:
            Its raster steps, an even number; and the limit that asks for them, "gradient" or "peak B1".
        """
        shortest_s, cause = max(
            (time_bandwidth / (self.slices.thickness_m * self.shaper.gradient), "gradient"),
            (flip_deg / 360 / (self.peak_b1_hz * mean_envelope(time_bandwidth)), "peak B1"),
        )
        return 2 * steps_for(shortest_s, 2 * self.raster_s), cause

    def sinc_block(self, flip_deg: float, time_bandwidth: float, *, usual_ms: float) -> tuple[Block, float]:
        """Make a block that excites a slice at the isocentre with a Hann-windowed sinc.

        Args:
            flip_deg: The flip angle.
            time_bandwidth: The time-bandwidth product. With 0 it is a block pulse, without a gradient.
            usual_ms: The pulse's length, unless the limits need more.

        Returns:
            The block, and its gradient along z in Hz/m. That times a slice's position is the pulse's frequency.
        """
        usual = 2 * steps_for(usual_ms / 1e3, 2 * self.raster_s)
        steps = max(self.shortest_pulse(flip_deg, time_bandwidth)[0], usual)
        selection = time_bandwidth / (steps * self.raster_s * self.slices.thickness_m)
        pulse = self.pulse(envelope(self.rf_times(steps), time_bandwidth), flip_deg, "excitation")
        return self.pulse_block(pulse, selection * Z), selection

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
        area_per_m: Callable[[Turn], FloatArray],
        wait_steps: int = 0,
        corners_per_m: FloatArray | None = None,
    ) -> Module:
        """Return a module of one trapezoid whose area depends on the turn, such as a prephaser, and then a wait.

        Args:
            name: Shown in messages and plots.
            lobe: Its timing, from `shaper.for_area(largest_per_m)`.
            largest_per_m: A bound on the `norm` of its area.
            area_per_m: Returns the area `(3,)` for a turn.
            wait_steps: The wait after it, in raster steps.
            corners_per_m: `(n, 3)`. They may bound the areas more closely, as `Setup.corners_per_m` does the shots.
        """
        steps = lobe.steps + wait_steps
        outline = Block(steps, gradient=AnyDirection.of_lobe(lobe, largest_per_m, self.raster_s, corners_per_m))
        return Module(name, [outline], lambda turn: [Block(steps, gradient=Trapezoid(lobe, area_per_m(turn)))])

    def readout_module(self, phase_rad: Callable[[Turn], float]) -> Module:
        """Return the module that plays and reads a shot. The shot starts `len(ramp)` steps into its one block.

        k has to be at `turn.shot.start_per_m` before it, and is at `turn.shot.end_per_m` after it.

        Args:
            phase_rad: Returns the receiver's phase for a turn, which has to be that of the excitation.
        """
        ramp, centre = len(self.ramp), self.adc.nearest_sample(self.protocol.echo_index)
        steps = self.readout_steps
        rising, falling = (
            np.diff(samples, prepend=0, append=not at_rest) * self.reach.gradient_hz_per_m
            for samples, at_rest in zip(self.ramps, self.reach.at_rest, strict=True)
        )

        def play(turn: Turn) -> Sequence[Block]:
            window = AdcWindow(self.adc, ramp, phase_rad(turn), turn.shot.sampled_per_m, centre, turn.position_m)
            return [Block(steps, gradient=turn.shot.gradient, window=window)]

        # The shot itself is held to its share of the PNS budget by the design.
        ramps = AnyDirection(((0, rising), (ramp + self.protocol.steps, falling[::-1])))
        return Module("readout", [Block(steps, gradient=ramps, window=AdcWindow(self.adc, ramp))], play)

    @cached_property
    def ramps(self) -> list[FloatArray]:
        """The samples before a shot, as fractions of its first gradient; and backwards, those after it.

        They cover the ADC's dead time.
        """
        dead = self.steps(self.hardware.adc_dead_time_us / 1e3)
        rises = (1 if at_rest else self.shaper.rise(self.reach.gradient_hz_per_m) for at_rest in self.reach.at_rest)
        return [np.concatenate([np.zeros(max(ZERO_SAMPLES, dead - n + 1)), np.arange(1, n) / n]) for n in rises]

    @property
    def ramp(self) -> FloatArray:
        """The samples before a shot, which are the first of `ramps`."""
        return self.ramps[0]

    @property
    def readout_steps(self) -> int:
        """The length of the readout block, which is a shot and its two ramps."""
        return self.protocol.steps + sum(map(len, self.ramps))

    @property
    def ramps_per_m(self) -> list[float]:
        """The largest area of each ramp."""
        return [self.reach.gradient_hz_per_m * self.raster_s * float(ramp.sum()) for ramp in self.ramps]

    @property
    def ramp_per_m(self) -> float:
        """The largest area of either ramp."""
        return max(self.ramps_per_m)

    @property
    def guarded(self) -> bool:
        """Whether the shots start and end at rest for PNS or the bands. Each lobe is then shaped by itself.

        Other shots, such as those of the first release, get the lobes that they were designed with.
        """
        limits = self.protocol.limits
        return all(self.reach.at_rest) and bool(limits.pns_percent or limits.avoid_resonances)

    @cached_property
    def ends_per_m(self) -> FloatArray:
        """`(2, 3)`: bounds on the magnitude of k along each axis, at a shot's first point and at its last."""
        protocol, step = self.protocol, self.reach.gradient_hz_per_m * self.raster_s
        from_echo = np.array([[protocol.echo_index], [protocol.steps - protocol.echo_index]])
        return np.asarray(np.minimum(in_3d(protocol.geometry.kmax), in_3d(self.reach.echo_per_m) + step * from_echo))

    @cached_property
    def corners_per_m(self) -> FloatArray:
        """`(2, n, 3)`: closer bounds than `ends_per_m`. But for its signs, a point lies within the hull of these."""
        return np.asarray(np.minimum(self.ends_per_m[:, None], in_3d(self.reach.corners(self.protocol.geometry.kmax))))
