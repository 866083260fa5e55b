"""Sharing `limits.pns_percent` between the shots and the rest of the sequence.

Stimulation is a seminorm of the gradient: that of a sum is at most the sum of that of the parts. The modules are
slowed until, in their worst direction, they take part of the budget. At each moment the shot may then use
whatever they leave.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from sparkling_core import FloatArray
from sparkling_core.constraints import magnitude
from sparkling_core.hardware import Pns
from sparkling_sequences.safe import Safe
from sparkling_sequences.timeline.events import AnyDirection
from sparkling_sequences.timeline.module import Module
from sparkling_sequences.timeline.setup import Setup
from sparkling_sequences.timeline.timeline import Timeline, placed_blocks

#: The rest of the budget absorbs the rounding in the sequence file.
HEADROOM = 0.998
#: Towards its end a shot's allowance falls by the whole budget in 1 / TAPER of the longest time constant.
TAPER = 1.5
#: After this many time constants nothing is left.
MEMORY = 20


@dataclass(frozen=True, eq=False)
class Envelope:
    """Bounds on the stimulation by everything but the shots, as shares of the limit."""

    #: At each step of a slot that follows others.
    slot: FloatArray
    #: At any time, also in the modules between the slots.
    peak: float

    @classmethod
    def of(cls, timeline: Timeline, pns: Pns) -> Self:
        setup, period = timeline.setup, timeline.slot_steps
        safe = Safe.of(pns, setup.raster_s)
        later = 1 + int(MEMORY * safe.tau.max() / period)
        own = _stimulation(timeline.every("excitation"), (1 + later) * period, safe, setup)
        # What reaches into later slots is folded back. A wait, or another module, only lets it decay further.
        left, peaks = own[period:].reshape(later, -1).sum(0), []
        for module in timeline.added:
            if module.every == "end" and module.steps:  # Nothing follows it but its own repeats.
                repeats = min(module.repeats, 2 + int(MEMORY * safe.tau.max() / module.steps))
                peaks.append(_stimulation([module] * repeats, repeats * module.steps + 1, safe, setup).max())
            elif module.every != "excitation" and any(block.gradient for block in module.outline):
                stimulation = _stimulation([module], module.steps + later * period, safe, setup)
                left += stimulation[module.steps :].reshape(later, -1).sum(0)
                peaks.append(stimulation.max())
        slot = own[:period] + left
        return cls(slot, float(max([slot.max(), *(peak + left[0] for peak in peaks)])))


def shot_allowance(timeline: Timeline, pns: Pns, percent: float) -> FloatArray:
    """Return the stimulation that a shot alone may cause, at each of its second differences."""
    budget, envelope = HEADROOM * percent / 100, Envelope.of(timeline, pns)
    steps, starts = timeline.protocol.steps, timeline.shot_starts
    allowance = budget - np.max([envelope.slot[start + 1 : start + steps] for start in starts], axis=0)
    # A shot's stimulation only decays after its end. It has to end low enough for the strongest lobe, and
    # leave room for what remains of the shots before it.
    left, decay = budget - envelope.peak, 1 - Safe.of(pns, timeline.setup.raster_s).alpha.min()
    period = min([timeline.slot_steps, *np.diff(starts)])
    # It cannot fall much faster than this anyway, and a bound on one point alone converges slowly.
    allowance = np.minimum(allowance, left + (1 - decay) * budget * TAPER * np.arange(steps - 1)[::-1])
    return np.asarray(allowance - left * decay ** (period - steps + np.arange(1, steps)))


def _stimulation(modules: Sequence[Module], steps: int, safe: Safe, setup: Setup) -> FloatArray:
    """Bound the stimulation by modules that follow each other, for that many steps from their start."""
    to_slew = 1 / (setup.hardware.gamma_hz_per_t * setup.raster_s)
    placed, known = placed_blocks(modules), np.zeros((steps, 3))
    for _, start, block in placed:
        known[start : start + block.steps] = block.gradient_samples(setup.raster_s)
    total = magnitude(safe.by_axis(np.diff(known, axis=0, prepend=0) * to_slew))
    for _, start, block in placed:
        for delay, changes in block.gradient.changes if isinstance(block.gradient, AnyDirection) else ():
            slew = np.zeros((steps - start - delay, 3))
            slew[: len(changes)] = changes[:, None] * to_slew
            # In vector norm the worst direction is an axis. Per axis, all three can be at their limit.
            total[start + delay :] += magnitude(safe.by_axis(slew), per_axis=not setup.protocol.limits.per_axis)
    return total
