"""Transposing a matrix through the SIMD registers, several times faster than value by value."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from sparkling_plugins.numerics.jit import kernel

#: A square has this many bytes along each side.
_SIDE = 64


def _square(_: Any, source: Any, start: Any, step: Any, target: Any, to: Any, to_step: Any) -> Any:
    """Each matrix is a contiguous array, the flat index of the square's corner, and that from row to row."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        count = 8 * _SIDE // source.dtype.bitwidth
        vector = ir.VectorType(ir.IntType(source.dtype.bitwidth), count)

        def addresses(kind: Any, array: Any, corner: Any, stride: Any) -> list[Any]:
            data = context.make_array(kind)(context, builder, array).data
            places = (builder.add(corner, builder.mul(stride, stride.type(row))) for row in range(count))
            return [builder.bitcast(builder.gep(data, [place]), vector.as_pointer()) for place in places]

        zips = [
            ir.VectorType(ir.IntType(32), count)([half + lane // 2 + lane % 2 * count for lane in range(count)])
            for half in (0, count // 2)
        ]
        rows = [builder.load(address, align=4) for address in addresses(source, *arguments[:3])]
        for _ in range(count.bit_length() - 1):
            pairs = zip(rows[: count // 2], rows[count // 2 :], strict=True)
            rows = [builder.shuffle_vector(upper, lower, lanes) for upper, lower in pairs for lanes in zips]
        for row, address in zip(rows, addresses(target, *arguments[3:]), strict=True):
            builder.store(row, address, align=4)
        return context.get_dummy_value()

    return types.void(source, types.intp, types.intp, target, types.intp, types.intp), emit


_transpose_square = intrinsic(_square)


@kernel
def transpose(source: Any, target: Any, rows: int, columns: int) -> None:
    """Write `source[:rows, :columns]` to `target[:columns, :rows]`. Both are contiguous, of one 4 or 8 byte type."""
    side, step, to_step = _SIDE // source.itemsize, source.shape[1], target.shape[1]
    if min(rows, columns) < side:
        for i in range(rows):
            for j in range(columns):
                target[j, i] = source[i, j]
        return
    for top in range(0, rows, side):
        for left in range(0, columns, side):
            i, j = min(top, rows - side), min(left, columns - side)  # The last square overlaps the one before.
            _transpose_square(source, i * step + j, step, target, j * to_step + i, to_step)
