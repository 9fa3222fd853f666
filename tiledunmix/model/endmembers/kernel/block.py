"""What the moves work on: one block of pixels, and the posterior that they aim at."""

from typing import NamedTuple

import numpy as np

from tiledunmix.model.arithmetic.compiled import BLOCK, aligned, inlined
from tiledunmix.model.arithmetic.interval import ROWS_SIZE
from tiledunmix.model.arithmetic.rows import Pointer, Rows, filled, numbers_at, rows_at, where

# The precision, the relative error, the movable pixels and the members.
_LEADING_ROWS = 4


class Block(NamedTuple):
    """Rows of BLOCK pixels. Those that are named in the singular have one row."""

    materials: int
    dimensions: int
    draw: Pointer  # for the draws of `interval` and `mirrored`
    lanes: Pointer  # the random streams
    precision: Rows  # the pixel's weight over the noise variance
    error: Rows  # one over the root of that weight
    movable: Rows  # 1 or 0
    members: Rows  # the set of present materials: the sum of 2^material, which float32 holds exactly
    residuals: Rows  # z - W b, kept current by every move
    amounts: Rows  # b, a row for each material
    excess: Rows  # sum(b) - 1; it follows the amounts in memory
    scratch: Rows


class Target(NamedTuple):
    """What a sweep's parameters make of every pixel's posterior."""

    endmembers: np.ndarray  # W, in float32
    densities: np.ndarray  # the prior's factor for each set; empty if no material may leave
    log_densities: np.ndarray  # in float32
    traces: np.ndarray  # for each material, the amount below which it is a trace in a pixel of weight 1
    sparsity: float  # 1 - concentration
    tie: float  # the precision of the brightness


def block_memory(materials: int, dimensions: int, scratch_rows: int) -> np.ndarray:
    return aligned((ROWS_SIZE + (_LEADING_ROWS + dimensions + materials + 1 + scratch_rows) * BLOCK,))


@inlined
def lay_out(memory: Pointer, lanes: Pointer, materials: int, dimensions: int) -> Block:
    rows = rows_at(memory, ROWS_SIZE)
    residuals = rows + _LEADING_ROWS
    amounts = residuals + dimensions
    return Block(
        materials=materials,
        dimensions=dimensions,
        draw=memory,
        lanes=lanes,
        precision=rows,
        error=rows + 1,
        movable=rows + 2,
        members=rows + 3,
        residuals=residuals,
        amounts=amounts,
        excess=amounts + materials,
        scratch=amounts + materials + 1,
    )


@inlined
def load_row(source: Pointer, count: int, row: Rows) -> None:
    """Copy `count` numbers, and pad them with the first."""
    if count == BLOCK:
        row[0] = rows_at(source, 0)[0]
    else:
        row[0] = filled(source[0])
        for p in range(count):
            numbers_at(row, 0)[p] = source[p]


@inlined
def subtract_mixture(endmembers: np.ndarray, amounts: Rows, block: Block) -> None:
    """Take from the residuals what these amounts explain."""
    for k in range(block.dimensions):
        residual = block.residuals[k]
        for material in range(block.materials):
            residual -= endmembers[material, k] * amounts[material]
        block.residuals[k] = residual


@inlined
def add_up_amounts(block: Block) -> None:
    """Find the excess and the members."""
    excess, members = filled(-1), filled(0)
    for material in range(block.materials):
        excess += block.amounts[material]
        members += where(block.amounts[material] > 0, 1 << material, 0)
    block.excess[0], block.members[0] = excess, members
