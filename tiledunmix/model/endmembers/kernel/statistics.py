"""Adding blocks of pixels to the sufficient statistics of `state.Statistics`."""

from typing import Any

import numpy as np

from tiledunmix.model.arithmetic.compiled import BLOCK, inlined, scalar
from tiledunmix.model.arithmetic.elementary import rough_log
from tiledunmix.model.endmembers.kernel.block import Block
from tiledunmix.model.endmembers.sets import set_size
from tiledunmix.model.endmembers.state import set_count

f32 = np.float32


@inlined
def _add_products(left: np.ndarray, right: np.ndarray, factor: np.ndarray, totals: np.ndarray) -> None:
    """A block is summed in float32, which 128 terms allow; blocks are summed in float64."""
    for i in range(left.shape[0]):
        for j in range(right.shape[0]):
            total = f32(0)
            for p in range(BLOCK):
                total += left[i, p] * right[j, p] * factor[p]
            totals[i, j] += total


@inlined
def add_fit(block: Block, weighted: np.ndarray, cross: np.ndarray) -> tuple[Any, Any]:
    """What the endmembers and the noise are drawn from; gives the two sums of squares. Padding weighs 0."""
    amounts, residuals, rho, weights = block.amounts, block.residuals, block.pixels.rho, block.pixels.weights
    _add_products(amounts, amounts, weights, weighted)
    _add_products(amounts, residuals, weights, cross)
    squares = outside = f32(0)
    for k in range(residuals.shape[0]):
        for p in range(BLOCK):
            squares += weights[p] * residuals[k, p] * residuals[k, p]
    for p in range(BLOCK):
        outside += weights[p] * rho[p]
    return squares, outside


@inlined
def add_shapes(block: Block, real: np.ndarray, plain: np.ndarray, tally: np.ndarray) -> Any:
    """What the scaled model's prior is drawn from; gives the sum of the amounts' logarithms."""
    extended = block.extended
    _add_products(extended, extended, real, plain)
    logarithms = f32(0)
    for material in range(extended.shape[0] - 1):
        for p in range(BLOCK):
            amount = extended[material, p]
            logarithms += real[p] * rough_log(amount if amount > f32(0) else f32(1))
    for p in range(BLOCK):
        tally[block.members[p]] += real[p] > f32(0)
    return logarithms


@scalar
def count_sets(tally: np.ndarray, materials: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pixels by material, by size of set and by set."""
    by_material, by_size, by_set = (
        np.zeros(materials),
        np.zeros(materials + 1),
        np.zeros(set_count(materials)),
    )
    for members in range(tally.size):
        if tally[members]:
            by_size[set_size(members)] += tally[members]
            for material in range(by_material.size):
                by_material[material] += tally[members] * (members >> material & 1)
            if by_set.size:
                by_set[members] = tally[members]
    return by_material, by_size, by_set
