"""The multiplier update of the PNS constraint, for one block of shots. `lanes` explains the memory layout.

The constraint is convex, but has no cheap projection. It enters the sweeps by the method of multipliers: each
step has a multiplier that grows while the stimulation there is over its allowance, and the shots move
along minus the gradient of Σ multiplier · stimulation. That gradient runs the filters backwards in time, so it
slows a shot only just before a violation, and on the axes that cause it.

The sign of x in the gradient of |x| would make a large step overshoot the kink. So each |x| has a dual of its own,
which gathers x, and is bounded by the multiplier on it. All are taken one update ahead, as in the other splits.
"""

from typing import Any

from sparkling_plugins.numerics.jit import kernel
from sparkling_plugins.numerics.lanes import larger, load, smaller, sqrt, store, total


@kernel
def beyond_ball(multipliers: Any, i: int, step: Any, radius: float) -> Any:
    """Add `step` to a multiplier and shorten it by `radius`. Return what doing so once more would give."""
    multiplier = load(multipliers, i) + step
    multiplier = multiplier * (1 - radius / larger(sqrt(total(multiplier * multiplier)), radius))
    store(multipliers, i, multiplier)
    ahead = multiplier + step
    return ahead * (1 - radius / larger(sqrt(total(ahead * ahead)), radius))


@kernel
def update_multipliers(
    k: Any, model: Any, allowance: Any, duals: Any, scratch: Any, extra: Any, rates: Any, slew_rate: float
) -> None:
    """Update `duals`, and add to `extra`. `model` holds the three filters' α, and then their gains.

    `allowance` may go on after the last bend, where the slew is zero. The duals of its steps gather at
    `rates`, and that of |slew| at `slew_rate`.
    """
    alpha_1, alpha_2, alpha_3 = load(model, 0), load(model, 1), load(model, 2)
    gain_1, gain_2, gain_3 = load(model, 3), load(model, 4), load(model, 5)
    multipliers, of_first, of_slew, of_third = duals
    on_1, on_2, on_3 = scratch
    zero, n = alpha_1 * 0, len(k) - 2

    def bend(i: int) -> Any:
        return (load(k, i + 2) - load(k, i + 1)) - (load(k, i + 1) - load(k, i))

    def across_kink(dual: Any, i: int, step: Any, bound: Any) -> Any:
        updated = smaller(larger(load(dual, i) + step, zero - bound), bound)
        store(dual, i, updated)
        return smaller(larger(updated + step, zero - bound), bound)

    low_1, low_2, low_3 = zero, zero, zero
    for i in range(len(allowance)):
        slew, rate = bend(i) if i < n else zero, rates[i]
        low_1 = low_1 + alpha_1 * (slew - low_1)
        low_2 = low_2 + alpha_2 * (larger(slew, zero - slew) - low_2)
        low_3 = low_3 + alpha_3 * (slew - low_3)
        first, third = gain_1 * low_1, gain_3 * low_3
        by_axis = larger(first, zero - first) + gain_2 * low_2 + larger(third, zero - third)
        push = beyond_ball(multipliers, i, rate * by_axis, rate * allowance[i])
        store(on_1, i, gain_1 * across_kink(of_first, i, rate * first, push))
        store(on_2, i, gain_2 * push)
        store(on_3, i, gain_3 * across_kink(of_third, i, rate * third, push))

    low_1, low_2, low_3, later, much_later = zero, zero, zero, zero, zero
    for i in range(len(allowance) - 1, -3, -1):
        here = zero
        if i >= 0:
            low_1 = low_1 + alpha_1 * (load(on_1, i) - low_1)
            low_2 = low_2 + alpha_2 * (load(on_2, i) - low_2)
            low_3 = low_3 + alpha_3 * (load(on_3, i) - low_3)
            if i >= n:
                continue
            here = low_1 + across_kink(of_slew, i, slew_rate * bend(i), low_2) + low_3
        store(extra, i + 2, load(extra, i + 2) - ((here - later) - (later - much_later)))
        later, much_later = here, later
