"""The sweeps of the ADMM projector, for one block of shots. `lanes` explains the memory layout.

The problem is: minimise ½ Σ w‖k − goal‖², with k in a box, and Δk and Δ²k in balls. Each of the three is a
split: a copy p = clip(A k + u), with dual u and penalty ρ. Between sweeps a split keeps the single array
u + (1 − relaxation)·p, which is all that the next sweep needs of it.

The update of k is solved for the *change* of k. Near the solution the right-hand side is then small, so
float32 is enough although the matrix is ill-conditioned, and a pinned point is a row whose change is zero.
"""

from typing import Any

import numpy as np

from sparkling_plugins.numerics.jit import kernel
from sparkling_plugins.numerics.lanes import WIDTH, larger, load, smaller, sqrt, store, total
from sparkling_plugins.numerics.transposing import transpose
from sparkling_plugins.projectors.product_kernel import update_multipliers

RELAXATION = 1.7


@kernel
def pack(shots: Any, lanes: Any) -> None:
    """Copy `(shots, values)` into `(values, WIDTH)`. Spare lanes repeat the last shot."""
    transpose(shots, lanes, len(shots), len(lanes))
    for value in range(len(lanes)):
        for lane in range(len(shots), WIDTH):
            lanes[value, lane] = lanes[value, len(shots) - 1]


@kernel
def factor(weights: Any, free: Any, penalties: Any, below: Any, two_below: Any, inverse_pivot: Any) -> None:
    """Factor W + ρ₀ + ρ₁ΔᵀΔ + ρ₂Δ²ᵀΔ² as LDLᵀ. Where `free` is 0, the pivot is infinite."""
    on_k, on_speed, on_acceleration = penalties
    n = len(weights)
    zero = load(weights, 0) * 0
    # What the two rows above have taken from this row's diagonal, the next one's, and the entry between.
    taken, taken_next, taken_between = zero, zero, zero
    for i in range(n):
        # Which second differences start at the point itself, one before, and two before.
        here, before, two_before = np.int64(i < n - 2), np.int64(0 < i < n - 1), np.int64(i > 1)
        speeds = np.int64(i < n - 1) + np.int64(i > 0)
        diagonal = on_k + on_speed * speeds + on_acceleration * (here + 4 * before + two_before)
        first = (-on_speed * (i < n - 1) - 2 * on_acceleration * (here + before)) - taken_between
        second = on_acceleration * here
        inverse = free[i] / (load(weights, i) + diagonal - taken)
        store(inverse_pivot, i, inverse)
        store(below, i, first * inverse)
        store(two_below, i, second * inverse)
        taken = taken_next + first * first * inverse
        taken_next, taken_between = second * second * inverse, first * second * inverse


@kernel
def sweep(
    k: Any, splits: Any, goal: Any, weights: Any, extra: Any, has_extra: bool, factors: Any, scratch: Any,
    box: Any, bounds: Any, penalties: Any, sweeps: int, keep: Any, null: Any,
) -> None:  # fmt: skip
    """Update `k` and `splits` in place, `sweeps` times. If `has_extra`, `extra` is added to the right-hand side.

    The first sweep multiplies each dual by its `keep`: old penalty over new, or 0 to start without any. Unless
    `null` is None, it has the arguments of `update_multipliers`, which then makes `extra` before each sweep.
    """
    inside, speeds, accelerations = splits
    below, two_below, inverse_pivot = factors
    max_speed, max_acceleration, per_axis = bounds
    on_k, on_speed, on_acceleration = penalties
    keep_k, keep_speed, keep_acceleration = keep
    edge = load(box, 0)
    zero, n = edge * 0, len(k)

    def settle(split: Any, i: int, value: Any, wanted: Any, copy: Any, keep: float) -> Any:
        """Store a split's state, and return its term of the right-hand side for `value`."""
        dual = (wanted - copy) * keep
        store(split, i, dual + (1 - RELAXATION) * copy)
        return copy - value - dual

    def onto_ball(split: Any, i: int, value: Any, radius: float, keep: float) -> Any:
        wanted = load(split, i) + RELAXATION * value
        if per_axis:
            copy = smaller(larger(wanted, -radius), radius)
        else:
            copy = wanted * (radius / larger(sqrt(total(wanted * wanted)), radius))
        return settle(split, i, value, wanted, copy, keep)

    for _ in range(sweeps):
        if null is not None:
            for i in range(n):
                store(extra, i, 0)
            update_multipliers(*null)
        # Each split has a pass of its own, and hands its terms on in `scratch`. In one pass the registers would spill.
        for i in range(n - 2):
            middle = load(k, i + 1)
            bend = (load(k, i + 2) - middle) - (middle - load(k, i))
            store(scratch, i, on_acceleration * onto_ball(accelerations, i, bend, max_acceleration, keep_acceleration))
        store(scratch, n - 2, zero)
        store(scratch, n - 1, zero)
        for i in range(n - 1, -1, -1):
            on_step = zero
            if i < n - 1:
                on_step = on_speed * onto_ball(speeds, i, load(k, i + 1) - load(k, i), max_speed, keep_speed)
            store(scratch, i, on_step + (load(scratch, i - 1) if i else zero) - load(scratch, i))
        # Forwards: finish the right-hand side, and solve with L.
        on_step_before, carry, carry_next = zero, zero, zero
        for i in range(n):
            point, on_step = load(k, i), load(scratch, i)
            wanted = load(inside, i) + RELAXATION * point
            on_point = on_k * settle(inside, i, point, wanted, smaller(larger(wanted, zero - edge), edge), keep_k)
            if has_extra:
                on_point = on_point + load(extra, i)
            solved = load(weights, i) * (load(goal, i) - point) + on_point + on_step_before - on_step - carry
            store(scratch, i, solved * load(inverse_pivot, i))
            carry, carry_next = carry_next + load(below, i) * solved, load(two_below, i) * solved
            on_step_before = on_step
        # Backwards: solve with Lᵀ.
        change, change_after = zero, zero
        for i in range(n - 1, -1, -1):
            change, change_after = (
                load(scratch, i) - load(two_below, i) * change_after - load(below, i) * change,
                change,
            )
            store(k, i, load(k, i) + change)
        keep_k = keep_speed = keep_acceleration = 1.0
