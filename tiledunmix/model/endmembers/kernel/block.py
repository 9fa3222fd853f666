"""What the moves work on: one block of pixels, and the posterior that they aim at."""

from typing import Any, NamedTuple

import numpy as np

from tiledunmix.model.arithmetic.compiled import BLOCK, inlined
from tiledunmix.model.arithmetic.elementary import rough_log
from tiledunmix.model.arithmetic.interval import CHOICE, ROWS_SIZE, UNIFORM
from tiledunmix.model.arithmetic.rows import Pointer, Rows, filled, numbers_at, rows_at, where
from tiledunmix.model.arithmetic.streams import fill_uniforms

f32 = np.float32
_CACHE_LINE_FLOATS = 16
# The precision, the movable pixels and the members.
_LEADING_ROWS = 3
# Products of ratios are held between these, well inside float32. Only a move that is as good as certain to
# be refused or accepted reaches them.
LEAST_RATIO, MOST_RATIO = 1e-30, 1e20
# The same for the prior's odds on a material's absence, which a draw multiplies by much.
MOST_ODDS = 1e15


class Block(NamedTuple):
    """Rows of BLOCK pixels. Those that are named in the singular have one row."""

    materials: int
    dimensions: int
    draw: Pointer  # for the draws of `interval`
    lanes: Pointer  # the random streams
    precision: Rows  # the pixel's weight over the noise variance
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
    sparsity: float  # 1 - concentration
    tie: float  # the precision of the brightness


def block_memory(materials: int, dimensions: int, scratch_rows: int) -> np.ndarray:
    """Room for a block. It starts on a cache line, so that no vector straddles two."""
    size = ROWS_SIZE + (_LEADING_ROWS + dimensions + materials + 1 + scratch_rows) * BLOCK
    memory = np.zeros(size + _CACHE_LINE_FLOATS, f32)
    return memory[-memory.__array_interface__["data"][0] // 4 % _CACHE_LINE_FLOATS :]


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
        movable=rows + 1,
        members=rows + 2,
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


@inlined
def judge_ratio(ratio: Rows, sparsity: Any, draw: Pointer, lanes: Pointer) -> None:
    """Metropolis' rule for the prior's power law, where a move multiplies the amounts' product by `ratio`.

    Replaces that row by 1 where the move is accepted, and by 0 elsewhere.
    """
    fill_uniforms(lanes, draw)
    rows_at(draw, CHOICE)[0] = ratio[0]
    for p in range(BLOCK):
        chance = -f32(sparsity) * rough_log(draw[CHOICE + p])
        draw[CHOICE + p] = f32(
            (draw[CHOICE + p] > f32(LEAST_RATIO)) & (rough_log(draw[UNIFORM + p]) <= chance)
        )
    ratio[0] = rows_at(draw, CHOICE)[0]
