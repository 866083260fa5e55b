"""The readout: its raster, its ramps and its bounds before the shots are known, and one shot within those."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sparkling_core import FloatArray, Hardware, Protocol
from sparkling_core._support.display import brief_repr
from sparkling_sequences.blocks.adc import Adc
from sparkling_sequences.blocks.bounds import KSpaceBounds, Slices
from sparkling_sequences.blocks.events import ZERO_SAMPLES, Waveform, in_3d
from sparkling_sequences.blocks.lobes import TrapezoidDesigner, steps_for


@dataclass(frozen=True, eq=False)
class ReadoutSetup:
    """The part of `Setup` that makes no blocks."""

    #: The protocol that is planned for.
    protocol: Protocol
    #: Bounds on the shots, at the echo (`echo_per_m`) and on the gradient at their ends (`gradient_hz_per_m`).
    reach: KSpaceBounds
    #: What is excited, with its `thickness_m`, `gap_m` and `positions_m` along z. A volume is one slab.
    slices: Slices
    #: The ADC that reads a shot.
    adc: Adc
    #: It holds the limits on amplitude, slew, PNS and bands. `shaper.for_area(size_per_m)` returns the shortest `Lobe`
    #: that can have any area up to that size.
    shaper: TrapezoidDesigner
    #: The same for lobes between the pulse and the echo, which may be slower as they cost TE alone.
    early_shaper: TrapezoidDesigner

    @property
    def hardware(self) -> Hardware:
        """The scanner's profile."""
        return self.protocol.hardware

    @property
    def raster_s(self) -> float:
        """The gradient raster, which is the length of a step."""
        return self.hardware.raster_s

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
    def pns_or_band_limited(self) -> bool:
        """Whether the shots start and end at rest for a PNS limit or the bands. Each lobe is then shaped by itself."""
        limits = self.protocol.limits
        return all(self.reach.at_rest) and bool(limits.pns_percent or limits.avoid_resonances)

    #: The earlier name.
    guarded = pns_or_band_limited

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


@dataclass(frozen=True, eq=False)
class Shot:
    """A shot, with the ramps to its first gradient and from its last."""

    #: Its index in the trajectory.
    number: int
    #: `(points, dims)`: k on the edges of the gradient raster, in 1/m.
    k: FloatArray
    _setup: ReadoutSetup
    #: Another shot, and the rotation `(3, 3)` by which its gradient is played in place of this one's.
    turned_from: "tuple[Shot, FloatArray] | None" = None

    __repr__ = brief_repr

    @cached_property
    def gradient(self) -> Waveform:
        """The gradient of the whole readout block, with both ramps."""
        if self.turned_from is not None:
            original, rotation = self.turned_from
            return Waveform(original.gradient.hz_per_m @ rotation.T, (original.gradient, rotation))
        steps, (up, down) = np.diff(in_3d(self.k), axis=0) / self._setup.raster_s, self._setup.ramps
        return Waveform(np.concatenate([up[:, None] * steps[0], steps, down[::-1, None] * steps[-1]]))

    @cached_property
    def start_per_m(self) -> FloatArray:
        """`(3,)`: where k has to be when that block starts."""
        return self._ramped(0, 1)

    @cached_property
    def end_per_m(self) -> FloatArray:
        """`(3,)`: where k is when it ends."""
        return self._ramped(-1, -2)

    @cached_property
    def sampled_per_m(self) -> FloatArray:
        """`(samples, dims)`: k at the ADC's times."""
        return self._setup.adc.sample(self.k)

    def _ramped(self, end: int, inner: int) -> FloatArray:
        k, setup = self.k, self._setup
        if self.turned_from is not None:
            original, rotation = self.turned_from
            echo, original_echo = (in_3d(shot.k[setup.protocol.echo_index]) for shot in (self, original))
            return np.asarray(echo + rotation @ (original._ramped(end, inner) - original_echo))
        return in_3d(k[end] + (k[end] - k[inner]) / setup.raster_s * setup.ramps[end].sum() * setup.raster_s)
