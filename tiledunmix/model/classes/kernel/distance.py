"""Squared distances between short vectors of one fixed length, for a strip of pixels at a time.

The compiler vectorises a loop over many pixels well, and one over a pixel's few coordinates badly.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from tiledunmix.model.arithmetic.rows import PIECE, STRIP
from tiledunmix.model.subspace.joint import DIMENSIONS

# The pieces of a pixel or a member, padded with zeros.
PIECES = -(-DIMENSIONS // PIECE)
WIDTH = PIECES * PIECE
_intrinsic: Any = intrinsic


def _totals(builder: Any, pieces: list[Any]) -> Any:
    """The sum of each, as one piece. Each round adds the neighbours of two pieces at once."""
    order = ir.VectorType(ir.IntType(32), PIECE)
    within, across = ([0, 2, 8, 10, 4, 6, 12, 14], 1), ([0, 1, 2, 3, 8, 9, 10, 11], 4)
    for places, apart in (within, within, across):
        masks = order(places), order([place + apart for place in places])
        pieces = [
            builder.fadd(*(builder.shuffle_vector(first, second, mask) for mask in masks))
            for first, second in zip(pieces[::2], pieces[1::2], strict=True)
        ]
    return pieces[0]


@_intrinsic
def measure_distances(_: Any, first: Any, first_rows: Any, second: Any, second_rows: Any, found: Any) -> Any:
    """Between the rows of two float32 tables that two strips of uint32 name. All five are addresses."""

    def lower(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        count, piece = context.get_value_type(types.intp), ir.VectorType(ir.FloatType(), PIECE).as_pointer()

        def row(addresses: Any, pixel: Any) -> list[Any]:
            table, rows = addresses
            number = builder.zext(builder.load(builder.gep(rows, [pixel])), count)
            start = builder.gep(builder.bitcast(table, piece), [builder.mul(number, count(PIECES))])
            return [builder.load(builder.gep(start, [count(k)]), align=4) for k in range(PIECES)]

        with cgutils.for_range(builder, count(STRIP // PIECE)) as loop:
            sums = []
            for lane in range(PIECE):
                pixel, terms = builder.add(builder.mul(loop.index, count(PIECE)), count(lane)), None
                for pair in zip(row(values[:2], pixel), row(values[2:4], pixel), strict=True):
                    difference = builder.fsub(*pair)
                    square = builder.fmul(difference, difference)
                    terms = square if terms is None else builder.fadd(terms, square)
                sums.append(terms)
            place = builder.gep(builder.bitcast(values[4], piece), [loop.index])
            builder.store(_totals(builder, sums), place, align=4)
        return context.get_dummy_value()

    return types.none(first, first_rows, second, second_rows, found), lower
