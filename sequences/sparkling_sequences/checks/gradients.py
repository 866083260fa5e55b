"""Amplitude and slew over the whole waveform of a file."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from sparkling_core import Finding, FloatArray, Hardware, Protocol
from sparkling_core.constraints import magnitude
from sparkling_sequences.checks.worst import Worst, place
from sparkling_sequences.pulseq.events import NS, Block


@dataclass(frozen=True)
class GradientLimits:
    """What a file is held to: a profile's limits, or a protocol's tighter ones."""

    gradient_mt_per_m: float
    slew_t_per_m_per_s: float
    per_axis: bool = False
    pns_percent: float = 100.0
    resonances_avoided: bool = False

    @classmethod
    def of_hardware(cls, hardware: Hardware, *, per_axis: bool = False) -> "GradientLimits":
        return cls(hardware.gradient_mt_per_m, hardware.slew_t_per_m_per_s, per_axis)

    @classmethod
    def of_protocol(cls, protocol: Protocol) -> "GradientLimits":
        gradient, slew, limits = (
            protocol.max_gradient_t_per_m * 1e3,
            protocol.max_slew_t_per_m_per_s,
            protocol.limits,
        )
        return cls(gradient, slew, limits.per_axis, limits.pns_percent or 100.0, limits.avoid_resonances)


class GradientChecks:
    """Hand `see` every block of a file.

    Inside a block the waveform is straight between the corners of its three axes, so the corners decide.
    Where it is not continuous, the scanner has half a raster step to make the jump.
    """

    def __init__(self, hardware: Hardware, limits: GradientLimits) -> None:
        self._hardware, self._limits = hardware, limits
        self._amplitude, self._jump = Worst(), Worst()
        #: The raster samples add to this too: across a join, a jump and a slope count together.
        self.slew = Worst()
        self._outgoing: FloatArray = np.zeros(3)
        self._last: Block | None = None

    def see(self, block: Block) -> None:
        self._last = block
        playing = [gradient for gradient in block.gradients if gradient is not None]
        if not playing:
            if block.duration:
                self._join(block, np.zeros(3), np.zeros(3))
            return
        gamma = self._hardware.gamma_hz_per_t
        times = reduce(lambda a, b: a if np.array_equal(a, b) else np.union1d(a, b), (g.times for g in playing))
        values = block.gradient_at(times) / gamma
        self._amplitude.see_all(self._size(values) * 1e3, lambda i: place(block, times[i]))
        # A shape that starts or ends inside its block, away from zero, jumps there.
        edges = [(g.start, g.values[0]) for g in playing if g.start > 0]
        edges += [(g.end, g.values[-1]) for g in playing if g.end < block.duration]
        jumps = [(time, value) for time, value in edges if value]
        for time, _ in jumps:
            together = np.array([value for other, value in jumps if other == time])
            self._jump.see(float(self._size(together)) * 1e3 / gamma, lambda time=time: place(block, time))  # type: ignore[misc]
        if jumps:
            # Measured within each straight piece, so that the jumps stay out of the slopes.
            lengths = np.diff(times)
            slopes = (
                2 * (block.gradient_at(times[1:] - lengths / 4) - block.gradient_at(times[:-1] + lengths / 4)) / gamma
            )
        else:
            slopes = np.diff(values, axis=0)
        self.slew.see_all(self._size(slopes) / (np.diff(times) * NS), lambda i: place(block, times[i]))
        self._join(block, values[0] * (times[0] == 0), values[-1] * (times[-1] >= block.duration))

    def findings(self) -> list[Finding]:
        limits, last = self._limits, self._last
        if last is not None:
            self._jump.see(float(self._size(self._outgoing)) * 1e3, lambda: place(last, last.duration))
        note = "per axis: the FOV may not be rotated" if limits.per_axis else ""
        half_step = limits.slew_t_per_m_per_s * self._hardware.raster_s / 2 * 1e3
        return [
            self._amplitude.against("gradient", limits.gradient_mt_per_m, "mT/m", note),
            self.slew.against("slew", limits.slew_t_per_m_per_s, "T/m/s", note),
            self._jump.against("gradient jump", half_step, "mT/m"),
        ]

    def _join(self, block: Block, incoming: FloatArray, outgoing: FloatArray) -> None:
        self._jump.see(float(self._size(incoming - self._outgoing)) * 1e3, lambda: place(block))
        self._outgoing = outgoing

    def _size(self, vectors: FloatArray) -> FloatArray:
        return magnitude(vectors, per_axis=self._limits.per_axis)
