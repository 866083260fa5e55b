"""Accelerated ascent on the dual of the projection, for one block of shots. `lanes` explains the layout."""

from typing import Any

from sparkling_plugins.numerics.jit import kernel
from sparkling_plugins.numerics.lanes import larger, load, smaller, sqrt, store, total

#: ‖Δ‖² + ‖Δ²‖²: the Lipschitz constant of the dual's gradient, for unit weights.
LIPSCHITZ = 20.0


@kernel
def ascend(k: Any, goal: Any, mobility: Any, duals: Any, box: Any, bounds: Any, step: float, iterations: int) -> None:
    """Write the projection of `goal` to `k`. `mobility` is 1 / weight, and 0 at a pin.

    `duals` are those on Δk and Δ²k, and then their extrapolations. All are zero on entry and past their ends.
    """
    on_speed, on_bend, ahead_speed, ahead_bend = duals
    max_speed, max_acceleration, per_axis = bounds
    edge, n = load(box, 0), len(k)
    zero = edge * 0

    def advance(dual: Any, ahead: Any, i: int, value: Any, radius: float, momentum: float) -> None:
        wanted, reach = load(ahead, i) + step * value, step * radius
        if per_axis:
            new = wanted - smaller(larger(wanted, -reach), reach)
        else:
            new = wanted * (1 - reach / larger(sqrt(total(wanted * wanted)), reach))
        store(ahead, i, new + momentum * (new - load(dual, i)))
        store(dual, i, new)

    for iteration in range(iterations + 1):
        dual_before, bend_before = zero, zero
        for i in range(n):
            bend = load(ahead_bend, i)
            dual = load(ahead_speed, i) + bend_before - bend
            store(k, i, smaller(larger(load(goal, i) + load(mobility, i) * (dual - dual_before), zero - edge), edge))
            dual_before, bend_before = dual, bend
        if iteration == iterations:
            return
        momentum = iteration / (iteration + 3) if iteration < iterations - 1 else 0.0
        for i in range(n - 1):
            difference = load(k, i + 1) - load(k, i)
            advance(on_speed, ahead_speed, i, difference, max_speed, momentum)
            if i < n - 2:
                advance(
                    on_bend, ahead_bend, i, load(k, i + 2) - load(k, i + 1) - difference, max_acceleration, momentum
                )
