"""A matrix times the shots of one block. For so few columns, BLAS spends most of its time on packing them."""

from typing import Any

from sparkling_plugins.numerics.jit import kernel
from sparkling_plugins.numerics.lanes import load, store


@kernel
def add_product(result: Any, factor: float, matrix: Any, values: Any) -> None:
    """Add `factor * matrix @ values` to `result`. Both are arrays of `lanes`."""
    last = len(matrix) - 1
    # Four rows share each value that is loaded.
    for i in range(0, len(matrix), 4):
        a, b, c, d = matrix[i], matrix[min(i + 1, last)], matrix[min(i + 2, last)], matrix[min(i + 3, last)]
        first = second = third = fourth = load(result, i) * 0
        for j in range(len(values)):
            value = load(values, j)
            first, second = first + a[j] * value, second + b[j] * value
            third, fourth = third + c[j] * value, fourth + d[j] * value
        for offset, total in enumerate((first, second, third, fourth)):
            if i + offset <= last:
                store(result, i + offset, load(result, i + offset) + factor * total)
