"""Sharing `limits.pns_percent` between the shots and the rest of the sequence.

Stimulation is a seminorm of the gradient: that of a sum is at most the sum of that of the parts. The modules are
slowed until, in their worst direction, they take part of the budget. At each moment the shot may then use
whatever they leave, and so may what is left of it after its end.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from sparkling_core import FloatArray
from sparkling_core.toolkit import PnsModel, magnitude
from sparkling_sequences.blocks.events import AnyDirection
from sparkling_sequences.blocks.module import Module
from sparkling_sequences.blocks.setup import Setup
from sparkling_sequences.planning.timeline import Timeline, placed_blocks

#: The rest of the budget absorbs the rounding in the sequence file.
HEADROOM = 0.998
#: A shot is followed after its end until the next starts, or until at most this share of it can be left.
FADED = 0.1
#: By then it has to be under this share of that. Only its slowest part lasts so long, so that seldom binds.
LINGERING = 0.5
#: What is left of one shot may take this share of what the modules leave to the next.
HANDED_ON = 0.7


@dataclass(frozen=True, eq=False)
class PnsBound:
    """Bounds on the stimulation by everything but the shots, as shares of the limit."""

    #: At each step of a slot that follows others.
    slot: FloatArray
    #: At any time in the modules between the slots.
    between: float

    @property
    def peak(self) -> float:
        return max(float(self.slot.max()), self.between)

    @classmethod
    def of(cls, timeline: Timeline, model: PnsModel) -> Self:
        setup, period, memory = timeline.setup, timeline.slot_steps, model.memory_steps
        later = 1 + memory // period
        own = _stimulation(timeline.every("excitation"), (1 + later) * period, model, setup)
        # What reaches into later slots is folded back. A wait, or another module, only lets it decay further.
        left, peaks = own[period:].reshape(later, -1).sum(0), []
        for module in timeline.added:
            repeats = min(module.repeats, 2 + memory // max(module.steps, 1))
            played, steps = [module] * repeats, repeats * module.steps
            if module.every == "end" and steps:  # Nothing follows it but its own repeats.
                peaks.append(_stimulation(played, steps + 1, model, setup).max())
            elif module.every != "excitation" and any(block.gradient for block in module.outline):
                stimulation = _stimulation(played, steps + later * period, model, setup)
                left += stimulation[steps:].reshape(later, -1).sum(0)
                peaks.append(stimulation.max())
        return cls(own[:period] + left, float(max((peak + left[0] for peak in peaks), default=0)))


def shot_allowance(timeline: Timeline, model: PnsModel, percent: float) -> tuple[FloatArray, FloatArray]:
    """Return the stimulation that a shot alone may cause at each of its second differences, and then after its end."""
    budget, bound = HEADROOM * percent / 100, PnsBound.of(timeline, model)
    changes, starts = timeline.protocol.steps - 1, timeline.shot_starts
    period = min([timeline.slot_steps, *np.diff(starts)])
    gap = period - changes
    free = budget - np.max([np.roll(bound.slot, -start - 1)[:period] for start in starts], axis=0)
    # Another module may come in place of the next slot.
    slot_end = min(timeline.slot_steps - starts[-1] - 2, period - 1)
    free[slot_end:] = np.minimum(free[slot_end:], budget - bound.between)
    decay = np.maximum(model.decay(np.arange(1, gap + period + 1)), 1e-12)
    tail = min(gap, int(np.count_nonzero(decay > FADED)) + 1)
    lingering = decay * min(LINGERING * budget, HANDED_ON * (free[changes + tail - 1 :] / decay[tail - 1 : gap]).min())
    allowance = (free - lingering[gap:])[: changes + tail]
    # Over a stretch, so that no parts of opposite sign can hide each other.
    allowance[-(tail // 4 + 1) :] = np.minimum(allowance[-(tail // 4 + 1) :], lingering[tail - tail // 4 - 1 : tail])
    return allowance[:changes], allowance[changes:]


def _stimulation(modules: Sequence[Module], steps: int, model: PnsModel, setup: Setup) -> FloatArray:
    """Bound the stimulation by modules that follow each other, for that many steps from their start."""
    to_slew = 1 / (setup.hardware.gamma_hz_per_t * setup.raster_s)
    placed, known = placed_blocks(modules), np.zeros((steps, 3))
    for _, start, block in placed:
        known[start : start + block.steps] = block.gradient_samples(setup.raster_s)
    # For each corner, since all lobes of a slot have the same ones.
    by_axis, unknown = model.by_axis(np.diff(known, axis=0, prepend=0) * to_slew)[None], np.zeros(steps)
    for _, start, block in placed:
        if not isinstance(gradient := block.gradient, AnyDirection):
            continue
        for delay, changes in gradient.changes:
            slew = np.zeros((steps, 3))
            slew[start + delay : start + delay + len(changes)] = changes[: steps - start - delay, None] * to_slew
            if (corners := gradient.corners) is None:
                # In vector norm the worst direction is an axis. Per axis, all three can be at their limit.
                unknown += magnitude(model.by_axis(slew), per_axis=not setup.protocol.limits.per_axis)
            else:
                corners = corners if len(by_axis) in (1, len(corners)) else corners.max(0, keepdims=True)
                by_axis = by_axis + model.by_axis(slew) * corners[:, None]
    return np.asarray(magnitude(by_axis).max(0) + unknown)
