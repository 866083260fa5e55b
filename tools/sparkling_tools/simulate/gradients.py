"""Gradients that come late, or filtered by an impulse response."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from sparkling_core import FloatArray, InputError
from sparkling_core.errors import blaming
from sparkling_plugins.array_files import read_array
from sparkling_sequences.pulseq.events import PlayedBlock

#: The 2019 paper's low-pass: a symmetric rectangular kernel of 20 gradient samples.
LOW_PASS_US = 200
MAX_DELAY_US, MAX_RESPONSE_US = 1000, 100_000
#: The spacing on which k is filtered, in ns.
_STEP = 1000


@dataclass(frozen=True, eq=False)
class GradientErrors:
    """A linear, time-invariant response of each gradient axis. Make one with `of`."""

    #: `(taps, 3)`, a microsecond apart. Each column sums to 1.
    taps: FloatArray
    #: The lag of the first tap along each axis, in ns.
    first_lag: FloatArray

    @classmethod
    def of(cls, *, delay_us: float | Sequence[float] = 0.0, response: str | Path | None = None) -> Self:
        """`delay_us` is one value, or one for each of x, y and z; a positive one is late.

        `response` is "low-pass", or a table of time in µs and the impulse response of all axes, or of each.
        """
        delays = np.atleast_1d(np.asarray(delay_us, float))
        if delays.shape not in ((1,), (3,)) or not (abs(delays) <= MAX_DELAY_US).all():
            raise InputError(f"the gradient delay should be one value or three, within ±{MAX_DELAY_US} µs.")
        taps: FloatArray
        if response is None:
            taps, start_us = np.ones((1, 1)), 0.0
        elif response == "low-pass":
            taps, start_us = np.ones((LOW_PASS_US, 1)), (1 - LOW_PASS_US) / 2
        else:
            taps, start_us = _measured(Path(response))
        return cls(np.broadcast_to(taps / taps.sum(0), (len(taps), 3)), (start_us + delays) * np.full(3, 1e3))

    def k_error(self, blocks: Sequence[PlayedBlock], times: FloatArray) -> FloatArray:
        """Return what this adds to k, `(times, 3)` in 1/m. `times` are in ns. Only `blocks` play."""
        from scipy.signal import fftconvolve

        # The response commutes with the integral from gradient to k, so k itself is filtered.
        earliest = times[0] - self.first_lag.max() - len(self.taps) * _STEP
        grid = np.arange(earliest, times[-1] - self.first_lag.min() + 2 * _STEP, _STEP)
        filtered = fftconvolve(_area(blocks, grid), self.taps, "valid", axes=0)
        played = [
            np.interp(times - lag, grid[len(self.taps) - 1 :], k)
            for lag, k in zip(self.first_lag, filtered.T, strict=True)
        ]
        return np.asarray(np.stack(played, 1) - _area(blocks, times))


def _area(blocks: Sequence[PlayedBlock], times: FloatArray) -> FloatArray:
    total = np.zeros((len(times), 3))
    for block in blocks:
        if block.start < times[-1]:
            over = block.start + block.duration <= times[0]
            total += block.area((times[:1] if over else times) - block.start)
    return total


def _measured(path: Path) -> tuple[FloatArray, float]:
    table = read_array(path)
    with blaming(path):
        if table.ndim != 2 or table.shape[1] not in (2, 4) or len(table) < 2 or np.iscomplexobj(table):
            raise InputError(
                f"has the shape {table.shape}. An impulse response has rows of a time in µs, and one value "
                "for all axes or three for x, y and z."
            )
        times = table[:, 0].astype(float)
        if not (
            np.isfinite(table).all()
            and (np.diff(times) > 0).all()
            and np.ptp(times) >= 2
            and abs(times).max() <= MAX_RESPONSE_US
        ):
            raise InputError(
                f"should be finite, with times in µs that rise over 2 µs or more, within ±{MAX_RESPONSE_US}."
            )
        grid = np.arange(times[0], times[-1] + 0.5)
        taps = np.stack([np.interp(grid, times, column) for column in table[:, 1:].T], 1)
        if (taps.sum(0) <= 0).any():
            raise InputError("has a response whose area is not positive, so that it would pass no steady gradient.")
    return taps, float(times[0])
