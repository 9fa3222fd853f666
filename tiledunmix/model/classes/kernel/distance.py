"""Squared distances between short vectors of one fixed length, in a few vector instructions.

The compiler vectorises a loop over many pixels well, and one over a pixel's few coordinates badly.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

# Coordinates of a pixel or a member, padded with zeros. Two of the widest registers hold them.
WIDTH = 32
_intrinsic: Any = intrinsic


@_intrinsic
def squared_distance(_: Any, first: Any, first_row: Any, second: Any, second_row: Any) -> Any:
    """Between rows of two contiguous float32 arrays that are WIDTH wide."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def row(place: int) -> Any:
            data = context.make_array(signature.args[place])(context, builder, values[place]).data
            rows = builder.bitcast(data, ir.VectorType(ir.FloatType(), WIDTH).as_pointer())
            return builder.load(builder.gep(rows, [values[place + 1]]), align=4)

        difference = builder.fsub(row(0), row(2))
        terms = builder.fmul(difference, difference)
        while (size := terms.type.count) > 1:
            places = ir.VectorType(ir.IntType(32), size // 2)
            low, high = (places(list(range(start, start + size // 2))) for start in (0, size // 2))
            terms = builder.fadd(
                builder.shuffle_vector(terms, terms, low), builder.shuffle_vector(terms, terms, high)
            )
        return builder.extract_element(terms, ir.IntType(32)(0))

    if any(array.dtype != types.float32 or array.layout != "C" for array in (first, second)):
        return None
    return types.float32(first, types.intp, second, types.intp), lower
