"""Two machine operations for compiled loops, which the compiler does not find by itself.

Left alone it keeps a scalar tail and a check for overlap in every record's loop, and waits for each row to arrive.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

WIDTH = 8


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, array).data, [index])


@intrinsic  # type: ignore[untyped-decorator]
def add_scaled(typing: Any, target: Any, places: Any, source: Any, start: Any, factors: Any) -> Any:
    """Add factors[k] × source[start:][:WIDTH] to each target[places[k]:][:WIDTH]. Indices are flat and unchecked.

    Each sum has the digits that a plain loop would give it.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def vector_at(kind: Any, array: Any, index: Any) -> Any:
            vector = ir.VectorType(context.get_data_type(kind.dtype), WIDTH)
            return builder.bitcast(_address(context, builder, kind, array, index), vector.as_pointer())

        doubles = ir.VectorType(ir.DoubleType(), WIDTH)
        values = builder.load(vector_at(source, *arguments[2:4]), align=2)
        if isinstance(source.dtype, types.Integer):
            values = builder.sitofp(values, doubles)
        for place, factor in zip(*(cgutils.unpack_tuple(builder, arguments[n]) for n in (1, 4)), strict=True):
            into, spread = vector_at(target, arguments[0], place), ir.Constant(doubles, None)
            for slot in range(WIDTH):
                spread = builder.insert_element(spread, factor, ir.IntType(32)(slot))
            builder.store(builder.fadd(builder.load(into, align=8), builder.fmul(values, spread)), into, align=8)

    return types.void(target, places, source, types.int64, factors), generate


@intrinsic  # type: ignore[untyped-decorator]
def fetch(typing: Any, array: Any, at: Any) -> Any:
    """Start to bring the element at this flat index into the cache. It does no harm out of bounds."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        number, pointer = ir.IntType(32), cgutils.voidptr_t
        kind = ir.FunctionType(ir.VoidType(), [pointer, number, number, number])
        address = builder.bitcast(_address(context, builder, array, *arguments), pointer)
        prefetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(prefetch, [address, number(0), number(3), number(1)])  # to read, keep close, data

    return types.void(array, types.int64), generate
