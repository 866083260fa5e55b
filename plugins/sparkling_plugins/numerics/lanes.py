"""A numba type that holds one point of `WIDTH` shots, or of as many lines of a mesh, in SIMD registers.

The projector's recurrences are serial along a shot, but the shots are independent. With shots as the lanes,
a kernel reads like the algorithm for one shot, and does not depend on the compiler's loop vectoriser. LLVM
splits the vectors to whatever width the processor has.

In memory, an array of such values has the dtype `record(rows, float)`: `rows × WIDTH` floats for each point.
`rows` is the number of axes for a vector, and 1 for a scalar. A scalar, or a plain number, broadcasts.

Numba's cache on a user's disk names this module, and fails to load if it is moved.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 16
_ALIGNMENT = 64


def record(rows: int, precision: Any) -> np.dtype[Any]:
    """Return the dtype of one value."""
    return np.dtype([("lanes", precision, (rows, WIDTH))])


def zeros(count: int, rows: int, precision: Any) -> Any:
    """Return an array of values. It is aligned, as a vector that straddles two cache lines takes two loads."""
    dtype = record(rows, precision)
    memory = np.zeros(count * dtype.itemsize + _ALIGNMENT, np.uint8)
    start = -memory.ctypes.data % _ALIGNMENT
    return memory[start : start + count * dtype.itemsize].view(dtype)


class Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, rows: int, scalar: Any, width: int = WIDTH) -> None:
        self.rows, self.scalar, self.width = rows, scalar, width
        super().__init__(f"Lanes({rows}, {scalar}, {width})")

    @classmethod
    def of(cls, array: Any) -> "Lanes":
        if array.dtype == types.complex64:
            return cls(1, types.float32)
        field = array.dtype.dtype["lanes"]
        return cls(field.shape[0], from_dtype(field.base), field.shape[1])

    @property
    def vector(self) -> Any:
        return ir.VectorType(ir.FloatType() if self.scalar.bitwidth == 32 else ir.DoubleType(), self.width)


register_model(Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, ir.ArrayType(kind.vector, kind.rows)))


def _rows(context: Any, builder: Any, value: Any, kind: Any, result: Lanes) -> list[Any]:
    """Return `value` as the vectors of `result`, broadcasting where needed."""
    if isinstance(kind, Lanes):
        return [builder.extract_value(value, row % kind.rows) for row in range(result.rows)]
    number = context.cast(builder, value, kind, result.scalar)
    first = builder.insert_element(result.vector(None), number, ir.IntType(32)(0))
    return [builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), result.width)(None))] * result.rows


def _addresses(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> list[Any]:
    kind, first = (
        Lanes.of(array_type),
        builder.gep(context.make_array(array_type)(context, builder, array).data, [index]),
    )
    start = builder.bitcast(first, kind.vector.as_pointer())
    return [builder.gep(start, [index.type(row)]) for row in range(kind.rows)]


def _load(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        addresses = _addresses(context, builder, array, *arguments)
        return cgutils.pack_array(builder, [builder.load(address, align=4) for address in addresses])

    return Lanes.of(array)(array, types.intp), emit


def _store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rows = _rows(context, builder, arguments[2], value, Lanes.of(array))
        for row, address in zip(rows, _addresses(context, builder, array, *arguments[:2]), strict=True):
            builder.store(row, address, align=4)
        return context.get_dummy_value()

    return types.void(array, types.intp, value), emit


def _total(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first, *others = _rows(context, builder, arguments[0], value, value)
        for row in others:
            first = builder.fadd(first, row, flags=["contract"])
        return cgutils.pack_array(builder, [first])

    return Lanes(1, value.scalar)(value), emit


def _sqrt(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        name = f"llvm.sqrt.v{WIDTH}f{value.scalar.bitwidth}"
        function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(value.vector, [value.vector]), name)
        rows = _rows(context, builder, arguments[0], value, value)
        return cgutils.pack_array(builder, [builder.call(function, [row]) for row in rows])

    return value(value), emit


def _times_i(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        places = ir.VectorType(ir.IntType(32), WIDTH)([i - 1 if i % 2 else WIDTH + i + 1 for i in range(WIDTH)])
        rows = _rows(context, builder, arguments[0], value, value)
        return cgutils.pack_array(builder, [builder.shuffle_vector(row, builder.fneg(row), places) for row in rows])

    return value(value), emit


#: `load(array, i)` and `store(array, i, value)` on a contiguous array of records, or of complex64 from its `i`-th on.
#: Neither checks `i`.
load, store = intrinsic(_load), intrinsic(_store)
#: `total(value)` sums over the axes, and gives a scalar.
total = intrinsic(_total)
sqrt = intrinsic(_sqrt)
#: `times_i(value)` takes each pair of lanes as a complex number.
times_i = intrinsic(_times_i)


def _define(function: Any, emit: Callable[[Any, Any, Any], Any]) -> None:
    """Teach numba a binary function on lanes, from its instruction for two vectors."""

    def infer(left: Any, right: Any) -> Lanes | None:
        lanes = [kind for kind in (left, right) if isinstance(kind, Lanes)]
        return max(lanes, key=lambda kind: kind.rows, default=None)

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right = (
            _rows(context, builder, value, kind, signature.return_type)
            for value, kind in zip(arguments, signature.args, strict=True)
        )
        return cgutils.pack_array(builder, [emit(builder, a, b) for a, b in zip(left, right, strict=True)])

    type_callable(function)(lambda context: infer)
    for pair in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
        lower_builtin(function, *pair)(lower)


def larger(left: Any, right: Any) -> Any:
    """The larger of two values, lane by lane."""
    return np.maximum(left, right)


def smaller(left: Any, right: Any) -> Any:
    """The smaller of two values, lane by lane."""
    return np.minimum(left, right)


_define(operator.add, lambda builder, a, b: builder.fadd(a, b, flags=["contract"]))
_define(operator.sub, lambda builder, a, b: builder.fsub(a, b, flags=["contract"]))
_define(operator.mul, lambda builder, a, b: builder.fmul(a, b, flags=["contract"]))
_define(operator.truediv, lambda builder, a, b: builder.fdiv(a, b))
_define(larger, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
_define(smaller, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
