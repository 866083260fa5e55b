"""Amplitude and slew over the whole waveform of a file."""

import math
from functools import reduce

import numpy as np

from sparkling_core import Finding, FloatArray
from sparkling_core.toolkit import magnitude
from sparkling_sequences.checks.interface import Check, Inspection, Scanner
from sparkling_sequences.checks.repeats import Repeats
from sparkling_sequences.checks.stream import Piece
from sparkling_sequences.checks.worst import Worst, place
from sparkling_sequences.pulseq.events import NS, PlayedBlock
from sparkling_sequences.pulseq.file import PulseqFile


class GradientCheck(Check):
    """Amplitude, slew, jumps and the RMS gradient."""

    name = "gradients"
    rank = 1

    def inspect(self, file: PulseqFile, scanner: Scanner) -> Inspection:
        return _GradientInspection(scanner, file)


class _GradientInspection(Inspection):
    """Inside a block the waveform is straight between the corners of its three axes, so the corners decide.
    Where it is not continuous, the scanner has half a raster step to make the jump.
    """

    def __init__(self, scanner: Scanner, file: PulseqFile) -> None:
        self._hardware, self._limits, self._duration_s = scanner.hardware, scanner, file.duration_s
        self._made_per_axis = file.definitions.get("GradientLimits") == ["per-axis"]
        self._amplitude, self._slew, self._jump = Worst(), Worst(), Worst()
        self._energy = np.zeros(3)
        self._outgoing: FloatArray = np.zeros(3)
        self._last: PlayedBlock | None = None
        self._repeats = Repeats[tuple[FloatArray, FloatArray]]()

    def see(self, block: PlayedBlock) -> None:
        self._last = block
        if any(block.gradients):
            # Within itself, a block cannot be worse than the same one before. Its joins can.
            self._join(block, *self._repeats.once(block, self._see_within))
        elif block.duration:
            self._join(block, np.zeros(3), np.zeros(3))

    def _see_within(self, block: PlayedBlock) -> tuple[FloatArray, FloatArray]:
        """Return the gradient at the block's start, and at its end."""
        playing = [gradient for gradient in block.gradients if gradient is not None]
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
            quarter = np.diff(times) / 4
            slopes = 2 * (block.gradient_at(times[1:] - quarter) - block.gradient_at(times[:-1] + quarter)) / gamma
        else:
            slopes = np.diff(values, axis=0)
        self._slew.see_all(self._size(slopes) / (np.diff(times) * NS), lambda i: place(block, times[i]))
        return values[0] * (times[0] == 0), values[-1] * (times[-1] >= block.duration)

    def see_gradients(self, piece: Piece) -> None:
        # Across a join, a jump and a slope count together.
        self._slew.see_all(self._size(piece.slew), piece.where)
        self._energy += np.einsum("ti,ti->i", piece.gradient, piece.gradient)

    def findings(self) -> list[Finding]:
        limits, last = self._limits, self._last
        if last is not None:
            self._jump.see(float(self._size(self._outgoing)) * 1e3, lambda: place(last, last.duration))
        note = "per axis: the FOV may not be rotated" if limits.per_axis else ""
        if self._made_per_axis and not limits.per_axis:
            note = "the file is made for limits on each axis: ask for a per-axis check if the FOV will not be rotated"
        half_step = limits.slew_t_per_m_per_s * self._hardware.raster_s / 2 * 1e3
        energy = self._energy.max() if limits.per_axis else self._energy.sum()
        rms = math.sqrt(energy * self._hardware.raster_s / (self._duration_s or 1))
        return [
            self._amplitude.against("gradient", limits.gradient_mt_per_m, "mT/m", note),
            self._slew.against("slew", limits.slew_t_per_m_per_s, "T/m/s", note),
            self._jump.against("gradient jump", half_step, "mT/m"),
            Finding.measured("RMS gradient", 1e3 * rms, self._hardware.rms_gradient_mt_per_m, "mT/m"),
        ]

    def _join(self, block: PlayedBlock, incoming: FloatArray, outgoing: FloatArray) -> None:
        if (jump := incoming - self._outgoing).any():
            self._jump.see(float(self._size(jump)) * 1e3, lambda: place(block))
        self._outgoing = outgoing

    def _size(self, vectors: FloatArray) -> FloatArray:
        return magnitude(vectors, per_axis=self._limits.per_axis)
