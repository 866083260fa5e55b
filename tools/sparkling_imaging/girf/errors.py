"""What late or filtered gradients do to k."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import chain, pairwise
from pathlib import Path
from typing import Self

import numpy as np

from sparkling_core import FloatArray, InputError
from sparkling_core.toolkit import ComplexArray
from sparkling_imaging.girf.formats import is_table, load_response, read_taps
from sparkling_imaging.girf.response import MAX_DELAY_US, GradientResponse
from sparkling_sequences.pulseq.events import NS, PlayedBlock

#: The 2019 paper's low-pass: a symmetric rectangular kernel of 20 gradient samples.
LOW_PASS_US = 200
#: In ns: the grid on which k is filtered; how long a measured response rings; the time over which a filter is
#: faded in and out; and the stretch of a sequence that is filtered at once.
_STEP, _RINGING, _FADING, _STRETCH = 5000, 100_000_000, 2_000_000, 1_000_000_000
#: Steps of the grid on which the impulse response is worked out.
_PERIOD = 1 << 17
_SAME = np.eye(3)


@dataclass(frozen=True, eq=False)
class GradientErrors:
    """A linear, time-invariant response of the scanner's gradient axes. Make one with `of`.

    The gradient that is played is the nominal one, convolved with `taps` and with the `measured` response.
    """

    #: `(taps, 3)`: an impulse response of x, y and z, at every microsecond. Each column sums to 1.
    taps: FloatArray
    #: `(3,)`: the lag of the first tap along each axis, in ns.
    first_lag: FloatArray
    #: A response with cross terms and a B0 term, which acts as well as the taps.
    measured: GradientResponse | None = None

    def __repr__(self) -> str:
        delays_us = self.first_lag / 1e3 + np.arange(len(self.taps)) @ self.taps
        delays = ", ".join(f"{delay:g}" for delay in delays_us.round(3) + 0.0)
        smoothed = f", smoothed over {len(self.taps)} µs" if len(self.taps) > 1 else ""
        measured = ", and a measured response" if self.measured else ""
        return f"<GradientErrors: delays of {delays} µs{smoothed}{measured}>"

    @classmethod
    def of(
        cls, *, delay_us: float | Sequence[float] = 0.0, response: str | Path | GradientResponse | None = None
    ) -> Self:
        """Combine a delay and a response.

        Args:
            delay_us: One value, or one for each of x, y and z. A positive one is late.
            response: A `GradientResponse`, anything that `load_response` reads, or "low-pass", for a moving average
                over 200 µs (Lazarus et al., Magn Reson Med 81:3643, 2019).

        Returns:
            The errors. With neither argument, those of perfect gradients.

        Raises:
            InputError: A delay is beyond ±1000 µs, or the response cannot be read.
        """
        delays = np.atleast_1d(np.asarray(delay_us, float))
        if delays.shape not in ((1,), (3,)) or not (abs(delays) <= MAX_DELAY_US).all():
            raise InputError(f"the gradient delay should be one value or three, within ±{MAX_DELAY_US} µs.")
        taps: FloatArray = np.ones((1, 1))
        start_us, measured = 0.0, None
        if response is None or isinstance(response, GradientResponse):
            measured = response
        elif response == "low-pass":
            taps, start_us = np.ones((LOW_PASS_US, 1)) / LOW_PASS_US, (1 - LOW_PASS_US) / 2
        elif response != "example" and is_table(Path(response)):  # Any table can be played, however unlike a scanner.
            taps, start_us, _ = read_taps(Path(response))
        else:
            measured = load_response(response)
        return cls(np.broadcast_to(taps, (len(taps), 3)), (start_us + delays) * np.full(3, 1e3), measured)

    def k_error(self, blocks: Sequence[PlayedBlock], times: FloatArray) -> FloatArray:
        """Return what the errors add to k while some blocks play. Pulses have no effect on it.

        Args:
            blocks: Of `PulseqFile.blocks`. No other gradients play.
            times: `(times,)`, rising, in ns on the blocks' clock.

        Returns:
            `(times, 3)` in 1/m.
        """
        first = min([times[0], *(block.start for block in blocks)]) - self._lead
        added = _Filter(self, _SAME, np.ones(3)).added([(block.start, block) for block in blocks], first, times[-1])
        return added.at(times)[:, 1:]

    def follow(
        self, blocks: Iterable[PlayedBlock], axes: FloatArray = _SAME, signs: Sequence[float] = (1, 1, 1)
    ) -> Iterator[tuple[PlayedBlock, FloatArray | None]]:
        """Follow the error of k through a whole file.

        As k does, it starts at an excitation and is negated by a refocusing pulse, but all gradients before ring on in
        it.

        Args:
            blocks: All of `PulseqFile.blocks`, in order.
            axes: `(3, 3)`: as rows, where the axes of k point among the scanner's.
            signs: Those of the file's x, y and z against the axes of k.

        Yields:
            Each block, with None if it has no ADC. Otherwise with `(samples, 4)`, which has the B0 term's phase in
            cycles, and then what is added to k in 1/m.
        """
        filter_, error = _Filter(self, axes, np.asarray(signs)), np.zeros(4)
        played, waiting, clock = list[tuple[int, PlayedBlock]](), list[tuple[int, PlayedBlock]](), 0
        for block in chain(_with_gaps(blocks), [None]):
            if block is not None:
                waiting.append((clock, block))
                # A pause counts only for as long as anything rings.
                busy = max([0, *(e.end for e in (block.pulse, block.adc, *block.gradients) if e is not None)])
                clock += min(block.duration, _STEP * int((busy + self._memory + self._lead) // _STEP + 1))
            if not waiting or (block is not None and clock - waiting[0][0] < _STRETCH):
                continue
            spans = pairwise([*(start for start, _ in waiting), clock])
            ends = [end for _, end in spans if block is None or end + self._lead <= clock]
            if not ends:
                continue
            added = filter_.added([*played, *waiting], waiting[0][0], ends[-1])
            for (start, ready), end in zip(waiting, ends, strict=False):
                pulse = ready.pulse
                before, after, centre = added.at(np.array([start, end, start + (pulse.centre if pulse else 0)]))
                origin = before - error
                if pulse is not None and pulse.use in "er":
                    origin = centre if pulse.use == "e" else 2 * centre - origin
                error = after - origin
                yield ready, None if ready.adc is None else added.at(start + ready.adc.times) - origin
            played, waiting = [*played, *waiting[: len(ends)]], waiting[len(ends) :]
            played = [(start, old) for start, old in played if start + old.duration > ends[-1] - self._memory]

    @cached_property
    def _lead(self) -> int:
        """How far a gradient acts ahead of its time, in ns."""
        return int(_FADING + max(-self.first_lag.min(), 0))

    @cached_property
    def _memory(self) -> int:
        """And for how long after."""
        return int(_FADING + max(self.first_lag.max() + 1e3 * len(self.taps), 0) + _RINGING * bool(self.measured))

    @cached_property
    def _impulse(self) -> FloatArray:
        """`(steps, 4, 3)`: the response less the gradient itself, from `_lead` before it to `_memory` after."""
        hz = np.fft.rfftfreq(_PERIOD, _STEP * NS)
        own = np.fft.rfft(self.taps, _PERIOD * _STEP // 1000, 0)[: len(hz)]
        perfect = GradientResponse.of_axes(hz, np.ones((1, 3), complex)).transfer
        transfer = perfect if self.measured is None else self.measured.at(hz)
        transfer = transfer * (own * np.exp(-2j * np.pi * NS * hz[:, None] * self.first_lag))[:, None] - perfect
        steps = np.arange(-(self._lead // _STEP), self._memory // _STEP + 1)
        inside = np.minimum(steps - steps[0], steps[-1] - steps) * _STEP / (_FADING / 2)
        fading = np.sin(np.pi / 2 * np.minimum(inside, 1)) ** 2
        return np.asarray(np.fft.irfft(transfer, _PERIOD, 0)[steps] * fading[:, None, None])


@dataclass(frozen=True, eq=False)
class _Course:
    """`(points, 4)` on the grid, from a time in ns."""

    first: float
    values: FloatArray

    def at(self, times: FloatArray) -> FloatArray:
        before, share = np.divmod((times - self.first) / _STEP, 1)
        rows = before.astype(int)
        return np.asarray(self.values[rows] + share[:, None] * (self.values[rows + 1] - self.values[rows]))


class _Filter:
    """The errors as they act from a file's axes to those of k."""

    def __init__(self, errors: GradientErrors, axes: FloatArray, signs: FloatArray) -> None:
        outputs = np.eye(4)
        outputs[1:, 1:] = axes
        self._impulse = outputs @ errors._impulse @ (axes.T * signs)
        self._lead, self._spectrum = errors._lead // _STEP, lru_cache(2)(self._transformed)

    def added(self, placed: Sequence[tuple[int, PlayedBlock]], first: float, last: float) -> _Course:
        """Return the error's course between two times, up to a constant. Each block comes with its start."""
        from scipy import fft

        history = len(self._impulse) - self._lead
        origin = (int(first // _STEP) - history) * _STEP
        areas = np.zeros((3, int(last - origin) // _STEP + 2 + self._lead))
        for start, block in placed:
            if ends := [gradient.end for gradient in block.gradients if gradient is not None]:
                low, high = max((start - origin) // _STEP, 0), (start + max(ends) - origin) // _STEP + 1
                edges = np.arange(low, min(high, areas.shape[1]) + 1)
                areas[:, edges[:-1]] += np.diff(block.area(origin - start + edges * float(_STEP)), axis=0).T
        size = 1 << areas.shape[1].bit_length()
        spectrum = np.einsum("oif,if->of", self._spectrum(size), fft.rfft(areas, size))
        # What the circular convolution wraps round lands in the history, which is dropped.
        changes = fft.irfft(spectrum, size)[:, history + self._lead - 1 : areas.shape[1]]
        return _Course(origin + history * _STEP, changes.cumsum(1).T)

    def _transformed(self, size: int) -> ComplexArray:
        return np.asarray(np.fft.rfft(self._impulse.transpose(1, 2, 0), size))


def _with_gaps(blocks: Iterable[PlayedBlock]) -> Iterator[PlayedBlock]:
    """Let each block last until the next one starts. Gradients ring on in the pauses of GE's interpreter."""
    for block, following in pairwise(chain(blocks, [None])):
        assert block is not None
        duration = block.duration if following is None else following.start - block.start
        yield block if duration == block.duration else replace(block, duration=duration)
