"""A file's gradients on the raster, in pieces of bounded size."""

import bisect
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sparkling_core import FloatArray, Hardware, Place
from sparkling_core._support.display import brief_repr
from sparkling_sequences.checks.worst import place
from sparkling_sequences.pulseq.events import PlayedBlock

PIECE_SAMPLES = 100_000


@dataclass(frozen=True, eq=False)
class Piece:
    """Consecutive samples of a file's gradients, at the middle of each raster step, on the axes of the file."""

    #: `(n, 3)`: in T/m.
    gradient: FloatArray
    #: `(n, 3)`: from the sample before to this one, in T/m/s.
    slew: FloatArray
    #: Returns the block and the time of the sample with an index, for a `Finding`.
    where: Callable[[int], Place]

    __repr__ = brief_repr


class Stream:
    """Turns blocks into pieces. A silence is cut to `memory_s`, after which nothing remembers what was before."""

    def __init__(self, hardware: Hardware, memory_s: float, consume: Callable[[Piece], None]) -> None:
        self._hardware, self._consume = hardware, consume
        self._longest_silence = int(memory_s / hardware.raster_s) + 1
        self._runs: list[FloatArray] = []
        #: For each run: its first sample's index in the piece, its block, and that sample's time in the block.
        self._origins: list[tuple[int, PlayedBlock, float]] = []
        self._count = self._silent = self._gaps = 0
        self._before: FloatArray = np.zeros((1, 3))
        self._end: PlayedBlock | None = None

    def see(self, block: PlayedBlock) -> None:
        raster, last, self._end = self._hardware.gradient_raster_us * 1000, self._end, block
        if gap := block.start - (ended := last.start + last.duration if last else 0):
            self._gaps += gap
            self._silence(block.start // raster - ended // raster, block, -gap)
        # The samples keep to one grid, even where the blocks do not. It stands still in the gaps between segments.
        lead = (raster // 2 - block.start + self._gaps) % raster
        steps = -((lead - block.duration) // raster)
        active = min(steps, max((-((lead - g.end) // raster) for g in block.gradients if g is not None), default=0))
        for first in range(0, active, PIECE_SAMPLES):
            times = lead + np.arange(first, min(first + PIECE_SAMPLES, active)) * float(raster)
            self._append(block.gradient_at(times) / self._hardware.gamma_hz_per_t, block, times[0])
            self._silent = 0
        self._silence(steps - active, block, lead + active * raster)

    def close(self) -> None:
        """Let the last gradient ring out."""
        if self._end is not None:
            self._silence(self._longest_silence, self._end, self._end.duration)
        self._flush()

    def _silence(self, steps: int, block: PlayedBlock, time: float) -> None:
        if steps := min(steps, self._longest_silence - self._silent):
            self._silent += steps
            self._append(np.zeros((steps, 3), order="F"), block, time)

    def _append(self, samples: FloatArray, block: PlayedBlock, time: float) -> None:
        self._runs.append(samples)
        self._origins.append((self._count, block, time))
        self._count += len(samples)
        if self._count >= PIECE_SAMPLES:
            self._flush()

    def _flush(self) -> None:
        if not self._runs:
            return
        samples, origins = np.concatenate([self._before, *self._runs]), self._origins
        self._before, self._runs, self._origins, self._count = samples[-1:], [], [], 0

        def where(index: int) -> Place:
            first, block, time = origins[max(bisect.bisect(origins, index, key=lambda origin: origin[0]) - 1, 0)]
            return place(block, time + (max(index, 0) - first) * self._hardware.gradient_raster_us * 1000)

        self._consume(Piece(samples[1:], np.diff(samples, axis=0) / self._hardware.raster_s, where))
