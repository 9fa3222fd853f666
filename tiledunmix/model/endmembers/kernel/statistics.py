"""Adding blocks of pixels to the sufficient statistics of `state.Statistics`.

A block is summed in float32, which its few terms allow; blocks are summed in float64.
"""

from typing import NamedTuple

import numpy as np

from tiledunmix.model.arithmetic.compiled import BLOCK, inlined
from tiledunmix.model.arithmetic.elementary import rough_log
from tiledunmix.model.arithmetic.rows import PIECE, Rows, filled, numbers_at, pieces_at, subtotals
from tiledunmix.model.endmembers.kernel.block import Block
from tiledunmix.model.endmembers.state import MOST_TABULATED, Statistics

f32 = np.float32
_RESIDUAL, _OFF_SUBSPACE, _LOG_AMOUNTS = range(3)


class Sums(NamedTuple):
    """Statistics in the making. Moments have a last axis of subtotals, and only their lower triangle."""

    totals: np.ndarray
    fit: np.ndarray  # w b (e, b)'
    plain: np.ndarray
    tally: np.ndarray  # pixels by set
    counts: np.ndarray  # pixels by material, and then by size of set

    @classmethod
    def empty(cls, materials: int, dimensions: int) -> "Sums":
        return cls(
            np.zeros((3, PIECE)),
            np.zeros((materials, dimensions + materials, PIECE)),
            np.zeros((materials + 1, materials + 1, PIECE)),
            np.zeros(1 << materials, np.int32),
            np.zeros(2 * materials + 1),
        )

    def finished(self, pixels: int) -> Statistics:
        materials, ones = len(self.fit), np.ones(PIECE)
        fit, (residual, off_subspace, log_amounts) = self.fit @ ones, (self.totals @ ones).tolist()
        return Statistics(
            pixels=float(pixels),
            residual=residual,
            off_subspace=off_subspace,
            log_amounts=log_amounts,
            weighted=_mirrored(fit[:, -materials:]),
            cross=fit[:, :-materials].copy(),
            plain=_mirrored(self.plain @ ones),
            by_material=self.counts[:materials],
            by_size=self.counts[materials:],
            by_set=self.tally.astype(float) if materials <= MOST_TABULATED else np.zeros(0),
        )


def _mirrored(lower: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.where(lower, lower, lower.T))


@inlined
def add_fit(block: Block, weights: Rows, rho: Rows, totals: np.ndarray, fit: np.ndarray) -> None:
    """What the endmembers and the noise are drawn from. Padding must weigh 0."""
    dimensions, squares = block.dimensions, filled(0)
    for material in range(block.materials):
        weighted = block.amounts[material] * weights[0]
        sums = pieces_at(fit, 0) + material * fit.shape[1]
        for row in range(dimensions + material + 1):  # The amounts follow the residuals in memory.
            sums[row] += subtotals(weighted * block.residuals[row])
    for k in range(dimensions):
        squares += block.residuals[k] * block.residuals[k]
    pieces_at(totals, 0)[_RESIDUAL] += subtotals(squares * weights[0])
    pieces_at(totals, 0)[_OFF_SUBSPACE] += subtotals(rho[0] * weights[0])


@inlined
def add_shapes(block: Block, count: int, totals: np.ndarray, plain: np.ndarray, tally: np.ndarray) -> None:
    """What the scaled model's prior is drawn from. Only the first `count` pixels are real."""
    extended, size = block.amounts, block.materials + 1
    for p in range(count, BLOCK):
        for row in range(size):
            numbers_at(extended + row, 0)[p] = 0
    for row in range(size):
        left, sums = extended[row], pieces_at(plain, 0) + row * size
        for column in range(row + 1):
            sums[column] += subtotals(left * extended[column])
    logarithms = f32(0)
    for p in range(block.materials * BLOCK):
        amount = numbers_at(extended, 0)[p]
        logarithms += rough_log(amount if amount > f32(0) else f32(1))
    totals[_LOG_AMOUNTS, 0] += logarithms
    for p in range(count):
        numbers_at(tally, 0)[np.int32(numbers_at(block.members, 0)[p])] += 1


@inlined
def count_sets(tally: np.ndarray, materials: int, counts: np.ndarray) -> None:
    for members in range(tally.size):
        if tally[members]:
            size = 0
            for material in range(materials):
                size += members >> material & 1
                counts[material] += tally[members] * (members >> material & 1)
            counts[materials + size] += tally[members]
