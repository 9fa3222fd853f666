"""The direction in which one material trades with the others that a pixel holds.

It is the material's own, less its regression on those others. That depends on the pixel's set, so a line is
worked out when its set first turns up, and kept for the rest of the sweep. One step of Gram-Schmidt makes it
from two lines of the set without its first member.

A line is the change in each amount (R), the change in the fit (K), the change in brightness, and the square
of the change in the fit.
"""

from typing import NamedTuple

import numpy as np

from tiledunmix.model.arithmetic.compiled import BLOCK, aligned, inlined
from tiledunmix.model.arithmetic.rows import PIECE, Rows, numbers_at, pieces_at, spread_pieces, total
from tiledunmix.model.endmembers.kernel.block import Target

# Any direction is valid. This weight on the amounts' own change keeps it short when the others are alike.
_RIDGE = 1.0


class Lines(NamedTuple):
    """The lines of one sweep. A line's key is its material, shifted above the bits of the other members."""

    table: np.ndarray  # line 0 holds the weight of each entry in the regression
    slots: np.ndarray  # by key: the line's first piece in the table, or 0
    work: np.ndarray  # a slot for each pixel of a block; the first free slot; keys that wait for others


def line_length(materials: int, dimensions: int) -> int:
    return -(-(materials + dimensions + 2) // PIECE) * PIECE


def first_lines(target: Target, noise: float) -> Lines:
    """Those of each material with no other."""
    materials, dimensions = target.endmembers.shape
    sets, growth, length = target.densities.size, materials + dimensions, line_length(materials, dimensions)
    table = aligned((materials * max(sets // 2, 1) + 1, length))
    table[0, :materials], table[0, materials:growth], table[0, growth] = _RIDGE, noise**-2, target.tie
    alone = table[1 : materials + 1]
    alone.ravel()[:: length + 1] = 1
    alone[:, materials:growth], alone[:, growth] = target.endmembers, 1
    alone[:, growth + 1] = (target.endmembers**2).sum(axis=1)
    slots = np.zeros((materials, max(sets, 1)), np.uint32)
    slots[:, 0] = np.arange(1, materials + 1) * (length // PIECE)
    work = np.empty(BLOCK + 1 + materials, np.uint32)
    work[BLOCK] = (materials + 1) * (length // PIECE)
    return Lines(table, slots, work)


@inlined
def _add_line(wanted: int, materials: int, dimensions: int, lines: Lines) -> None:
    """And before it, any that it is made from."""
    table, pieces = pieces_at(lines.table, 0), lines.table.shape[1] // PIECE
    slots, free, waiting = (
        numbers_at(lines.slots, 0),
        numbers_at(lines.work, BLOCK),
        numbers_at(lines.work, BLOCK + 1),
    )
    waiting[0], depth = wanted, 0
    while depth >= 0:
        key = np.int64(waiting[depth])
        others, first = key & (1 << materials) - 1, 0
        while not others >> first & 1:
            first += 1
        own_key, first_key = key ^ 1 << first, first << materials | others ^ 1 << first
        if not slots[own_key] or not slots[first_key]:
            depth += 1
            waiting[depth] = first_key if slots[own_key] else own_key
            continue
        own, other, new = table + slots[own_key], table + slots[first_key], table + free[0]
        shared, length = own[0] * other[0] * table[0], other[0] * other[0] * table[0]
        for piece in range(1, pieces):
            shared += own[piece] * other[piece] * table[piece]
            length += other[piece] * other[piece] * table[piece]
        factor = total(shared) / total(length)
        for piece in range(pieces):
            new[piece] = own[piece] - factor * other[piece]
        fit, square = numbers_at(new, materials), np.float32(0)
        for k in range(dimensions):
            square += fit[k] * fit[k]
        fit[dimensions + 1] = square
        slots[key] = free[0]
        free[0] += pieces
        depth -= 1


@inlined
def look_up_lines(material: int, others: Rows, target: Target, lines: Lines, found: Rows) -> None:
    """Each pixel's line down a column of `found`, given the set of the others that follow it."""
    materials, dimensions = target.endmembers.shape
    slots, places = numbers_at(lines.slots, material << materials), numbers_at(lines.work, 0)
    for p in range(BLOCK):
        places[p] = np.int32(numbers_at(others, 0)[p])
    for p in range(BLOCK):
        if not slots[places[p]]:
            key = material << materials | np.int64(places[p])
            _add_line(key, materials, dimensions, lines)
        places[p] = slots[places[p]]
    for piece in range(lines.table.shape[1] // PIECE):
        spread_pieces(pieces_at(lines.table, 0) + piece, places, found + piece * PIECE)
