"""The pull of the nerve stimulation constraint on one block of shots. `lanes` explains the memory layout.

The constraint is convex, but has no cheap projection. It enters the sweeps by the method of multipliers: each
point has a multiplier that grows while the stimulation there is over its allowance, and the shots are pulled
along minus the gradient of Σ multiplier · stimulation. That gradient runs the filters backwards in time, so it
slows a shot only just before a violation, and on the axes that cause it.
"""

from typing import Any

from sparkling_plugins.jit import kernel
from sparkling_plugins.projectors.lanes import larger, load, smaller, sqrt, store, total

#: |x| becomes √(x² + ε²) in the gradient, with ε as a share of the allowance, so that the pull has no jumps.
SMOOTHING = 0.02
#: Bounds a multiplier, so that one sweep changes the stimulation by about this many allowances at most. A
#: stronger pull overshoots the kinks of |x|, which itself stimulates, and the multipliers then run away.
CEILING = 1.0


@kernel
def add_pull(
    k: Any,
    model: Any,
    allowance: Any,
    multipliers: Any,
    scratch: Any,
    pull: Any,
    rate: float,
    slew_scale: float,
) -> None:
    """Update `multipliers`, and add to `pull`. `model` holds the three filters' α, and then their gains.

    `allowance` may go on after the last bend, where the slew is zero.
    """
    alpha_1, alpha_2, alpha_3 = load(model, 0), load(model, 1), load(model, 2)
    gain_1, gain_2, gain_3 = load(model, 3), load(model, 4), load(model, 5)
    on_1, on_2, on_3 = scratch
    zero, n = alpha_1 * 0, len(k) - 2

    def bend(i: int) -> Any:
        return (load(k, i + 2) - load(k, i + 1)) - (load(k, i + 1) - load(k, i))

    def sign(value: Any, scale: float) -> Any:
        return value / sqrt(value * value + (SMOOTHING * scale) ** 2)

    low_1, low_2, low_3 = zero, zero, zero
    for i in range(len(allowance)):
        slew = bend(i) if i < n else zero
        low_1 = low_1 + alpha_1 * (slew - low_1)
        low_2 = low_2 + alpha_2 * (larger(slew, zero - slew) - low_2)
        low_3 = low_3 + alpha_3 * (slew - low_3)
        first, third = gain_1 * low_1, gain_3 * low_3
        by_axis = larger(first, zero - first) + gain_2 * low_2 + larger(third, zero - third)
        stimulation = larger(sqrt(total(by_axis * by_axis)), 1e-6)
        excess = rate * (stimulation - allowance[i])
        ceiling = CEILING * rate * allowance[i]
        multiplier = smaller(larger(load(multipliers, i) + excess, 0), ceiling)
        store(multipliers, i, multiplier)
        # The multiplier is taken one update ahead, as the duals of the other splits are.
        push = by_axis * (smaller(larger(multiplier + excess, 0), ceiling) / stimulation)
        store(on_1, i, push * gain_1 * sign(first, allowance[i]))
        store(on_2, i, push * gain_2)
        store(on_3, i, push * gain_3 * sign(third, allowance[i]))

    low_1, low_2, low_3, later, much_later = zero, zero, zero, zero, zero
    for i in range(len(allowance) - 1, -3, -1):
        here = zero
        if i >= 0:
            low_1 = low_1 + alpha_1 * (load(on_1, i) - low_1)
            low_2 = low_2 + alpha_2 * (load(on_2, i) - low_2)
            low_3 = low_3 + alpha_3 * (load(on_3, i) - low_3)
            if i >= n:
                continue
            here = low_1 + low_2 * sign(bend(i), slew_scale) + low_3
        store(pull, i + 2, load(pull, i + 2) - ((here - later) - (later - much_later)))
        later, much_later = here, later
