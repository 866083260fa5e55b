"""Sharing `limits.pns_percent` between the shots and the rest of the sequence.

Stimulation is a seminorm of the gradient: that of a sum is at most the sum of that of the parts. The lobes and
ramps are slowed until, in their worst direction, they take part of the budget. At each moment the shot may
then use whatever they leave.
"""

import numpy as np

from sparkling_core import FloatArray
from sparkling_core.hardware import Pns
from sparkling_core.stimulation import Safe
from sparkling_sequences.gre.timing import Timing

#: The rest of the budget absorbs the rounding in the sequence file.
HEADROOM = 0.998
#: Towards its end a shot's allowance falls by the whole budget in 1 / TAPER of the longest time constant.
TAPER = 1.5


def shot_allowance(timing: Timing, pns: Pns, percent: float) -> FloatArray:
    """Return the stimulation that a shot alone may cause, at each of its second differences."""
    budget, envelope = HEADROOM * percent / 100, lobes_envelope(timing, pns)
    steps = timing.protocol.steps
    starts = [start + len(timing.ramp) for start in timing.readout_starts]
    allowance = budget - np.max([envelope[start + 1 : start + steps] for start in starts], axis=0)
    # A shot's stimulation only decays after its end. It has to end low enough for the strongest lobe, and
    # leave room for what remains of the shots before it.
    left, decay = budget - envelope.max(), 1 - Safe.of(pns, timing.shaper.raster_s).alpha.min()
    period = min(timing.slot, timing.echo_spacing if len(starts) > 1 else timing.slot)
    # It cannot fall much faster than this anyway, and a bound on one point alone converges slowly.
    allowance = np.minimum(allowance, left + (1 - decay) * budget * TAPER * np.arange(steps - 1)[::-1])
    return np.asarray(allowance - left * decay ** (period - steps + np.arange(1, steps)))


def lobes_envelope(timing: Timing, pns: Pns) -> FloatArray:
    """Bound the stimulation by everything but the shots, at each step of a slot that follows others."""
    hardware, excitation, areas = timing.protocol.hardware, timing.excitation, timing.largest_areas
    safe, raster = Safe.of(pns, hardware.raster_s), hardware.raster_s
    ramp = np.diff(timing.ramp, prepend=0, append=1) * timing.reach.gradient

    def edges(name: str) -> FloatArray:
        lobe = getattr(timing, name)
        return np.asarray(np.diff(lobe.samples(), prepend=0, append=0) * areas[name] / (max(lobe.width, 1) * raster))

    # Each piece is its start, and the changes of the gradient from there on.
    pieces = [
        (excitation.steps, edges("rephaser")),
        (timing.readout_start - timing.prephaser.steps, edges("prephaser")),
    ]
    for start in timing.readout_starts:
        end = start + timing.readout_steps
        last = start == timing.readout_starts[-1]
        pieces += [
            (start, ramp),
            (end - len(timing.ramp), ramp[::-1]),
            (end, edges("spoiler" if last else "flyback")),
        ]
    selection = np.diff(excitation.lobe.samples(), prepend=0, append=0) * excitation.amplitude

    # After twenty time constants nothing is left. What reaches into later slots is folded back.
    slots = 2 + int(20 * safe.tau.max() / timing.slot)

    def response(start: int, changes: FloatArray) -> FloatArray:
        slew = np.zeros((slots * timing.slot, 3))
        slew[start : start + len(changes)] = changes[:, None] / (hardware.gamma_hz_per_t * raster)
        return safe.by_axis(slew)

    order = 2 if timing.protocol.limits.per_axis else np.inf
    total = response(excitation.pulse_delay - excitation.lobe.rise, selection)[:, 2]
    total = total + sum(np.linalg.norm(response(*piece), order, axis=1) for piece in pieces)
    first, *later = total.reshape(slots, -1)
    # A wait at the end of a slot only lets the earlier ones decay further.
    return np.asarray(first + np.sum(later, axis=0))
