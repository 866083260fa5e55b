"""Four neighbouring cells of a mesh as one value of `lanes`, which holds the three that a spline touches."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sparkling_plugins.numerics.lanes import Lanes

_QUAD, _LANE = Lanes(1, types.float32, 4), ir.IntType(32)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    start = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(start, [arguments[1]]), _QUAD.vector.as_pointer())


def _load(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.pack_array(builder, [builder.load(_address(context, builder, signature, arguments), align=4)])

    return _QUAD(array, types.intp), emit


def _store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(builder.extract_value(arguments[2], 0), _address(context, builder, signature, arguments), align=4)
        return context.get_dummy_value()

    return types.void(array, types.intp, _QUAD), emit


def _quad(_: Any, three: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = _QUAD.vector(None)
        for lane, value in enumerate(cgutils.unpack_tuple(builder, arguments[0])):
            vector = builder.insert_element(vector, value, _LANE(lane))
        return cgutils.pack_array(builder, [vector])

    return _QUAD(types.UniTuple(types.float32, 3)), emit


def _summed(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = builder.extract_value(arguments[0], 0)
        first, second, third = (builder.extract_element(vector, _LANE(lane)) for lane in range(3))
        return builder.fadd(builder.fadd(first, second), third)

    return types.float32(_QUAD), emit


#: `load_quad(array, i)` and `store_quad(array, i, value)`, from a flat index of contiguous float32. Neither checks it.
load_quad, store_quad = intrinsic(_load), intrinsic(_store)
#: `quad((a, b, c))` adds a zero to three numbers, and `summed(value)` sums those three lanes.
quad, summed = intrinsic(_quad), intrinsic(_summed)
