"""A matrix times the shots of one block. For so few columns, BLAS spends most of its time on packing them."""

from typing import Any

from sparkling_plugins.numerics.jit import kernel
from sparkling_plugins.numerics.lanes import load, store


@kernel
def add_product(result: Any, factor: float, matrix: Any, values: Any) -> None:
    """Add `factor * matrix @ values` to `result`. Both are the `strips` of a `LaneArray`."""
    last, strips = len(matrix) - 1, values.shape[1]
    # Six rows share each strip that is loaded. Their sums take 12 of AVX2's 16 registers, and more would spill.
    for i in range(0, len(matrix), 6):
        a, b, c = matrix[i], matrix[min(i + 1, last)], matrix[min(i + 2, last)]
        d, e, f = matrix[min(i + 3, last)], matrix[min(i + 4, last)], matrix[min(i + 5, last)]
        for strip in range(strips):
            first = second = third = fourth = fifth = sixth = load(result, i * strips + strip) * 0
            for j in range(len(values)):
                value = load(values, j * strips + strip)
                first, second, third = first + a[j] * value, second + b[j] * value, third + c[j] * value
                fourth, fifth, sixth = fourth + d[j] * value, fifth + e[j] * value, sixth + f[j] * value
            for offset, total in enumerate((first, second, third, fourth, fifth, sixth)):
                if i + offset <= last:
                    place = (i + offset) * strips + strip
                    store(result, place, load(result, place) + factor * total)


@kernel
def update_multipliers(k: Any, extra: Any, stiffness: float, state: Any) -> None:
    """Add `stiffness * rows @ k` to the multipliers, and take their force from `extra`, as they will be a step on."""
    rows, columns, multipliers, ahead = state
    for i in range(ahead.size):
        store(ahead, i, load(multipliers, i))
    add_product(multipliers, stiffness, rows, k)
    for i in range(ahead.size):
        store(ahead, i, 2 * load(multipliers, i) - load(ahead, i))
    add_product(extra, -1.0, columns, ahead)
