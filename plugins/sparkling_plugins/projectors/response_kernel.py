"""The multiplier update of `safe_kernel`, for a model of stimulation that is a convolution.

Its kernel is a sum of exponentials that is cut off. Each term is a recursive filter; the cut is the same filters'
output, delayed and subtracted.
"""

from typing import Any

from sparkling_plugins.numerics.jit import kernel
from sparkling_plugins.numerics.lanes import load, store
from sparkling_plugins.projectors.safe_kernel import beyond_ball


@kernel
def update_multipliers(
    k: Any, terms: Any, cut: int, weights: Any, allowance: Any, multipliers: Any, scratch: Any, extra: Any, rates: Any
) -> None:
    """Update `multipliers`, and add to `extra`.

    Each row of `terms` has the share that a filter keeps in a step, its gain, and its gain after `cut` steps.
    """
    pushes, delayed, states = scratch
    weight = load(weights, 0)
    zero, n, steps = weight * 0, len(k) - 2, len(allowance)

    def convolved(value: Any, step: int) -> Any:
        """Take the input at each step in turn, and return the output."""
        now, then = zero, zero
        for term in range(len(terms)):
            state = value + terms[term, 0] * load(states, term) if step else value
            store(states, term, state)
            now, then = now + terms[term, 1] * state, then + terms[term, 2] * state
        store(delayed, step, then)
        return now - load(delayed, step - cut) if step >= cut else now

    for i in range(steps):
        slew = (load(k, i + 2) - load(k, i + 1)) - (load(k, i + 1) - load(k, i)) if i < n else zero
        by_axis = weight * convolved(slew, i)
        store(pushes, i, weight * beyond_ball(multipliers, i, rates[i] * by_axis, rates[i] * allowance[i]))

    later, much_later = zero, zero
    for i in range(steps - 1, -3, -1):
        here = convolved(load(pushes, i), steps - 1 - i) if i >= 0 else zero
        if i < n:
            store(extra, i + 2, load(extra, i + 2) - ((here - later) - (later - much_later)))
            later, much_later = here, later
