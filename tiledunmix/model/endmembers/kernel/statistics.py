"""Adding blocks of pixels to the sufficient statistics that `layout` describes."""

import numpy as np

from tiledunmix.model.arithmetic.compiled import BLOCK, inlined, scalar
from tiledunmix.model.arithmetic.elementary import rough_log
from tiledunmix.model.endmembers.sets import set_size
from tiledunmix.model.endmembers.state import LOG_AMOUNTS, OFF_SUBSPACE, PIXELS, RESIDUAL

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
def add_fit(
    amounts: np.ndarray,
    residuals: np.ndarray,
    rho: np.ndarray,
    weights: np.ndarray,
    statistics: np.ndarray,
    weighted: np.ndarray,
    cross: np.ndarray,
) -> None:
    """What the endmembers and the noise are drawn from. Padding has weight 0."""
    _add_products(amounts, amounts, weights, weighted)
    _add_products(amounts, residuals, weights, cross)
    squares = outside = pixels = f32(0)
    for k in range(residuals.shape[0]):
        for p in range(BLOCK):
            squares += weights[p] * residuals[k, p] * residuals[k, p]
    for p in range(BLOCK):
        outside += weights[p] * rho[p]
        pixels += f32(weights[p] > f32(0))
    statistics[PIXELS] += pixels
    statistics[RESIDUAL] += squares
    statistics[OFF_SUBSPACE] += outside


@inlined
def add_shapes(
    extended: np.ndarray,
    members: np.ndarray,
    real: np.ndarray,
    statistics: np.ndarray,
    plain: np.ndarray,
    tally: np.ndarray,
) -> None:
    """What the scaled model's prior is drawn from. `extended` is the amounts and their excess."""
    _add_products(extended, extended, real, plain)
    logarithms = f32(0)
    for material in range(extended.shape[0] - 1):
        for p in range(BLOCK):
            amount = extended[material, p]
            logarithms += real[p] * rough_log(amount if amount > f32(0) else f32(1))
    statistics[LOG_AMOUNTS] += logarithms
    for p in range(BLOCK):
        tally[members[p]] += real[p] > f32(0)


@scalar
def count_sets(tally: np.ndarray, by_material: np.ndarray, by_size: np.ndarray, by_set: np.ndarray) -> None:
    for members in range(tally.size):
        if tally[members]:
            by_size[set_size(members)] += tally[members]
            for material in range(by_material.size):
                by_material[material] += tally[members] * (members >> material & 1)
            if by_set.size:
                by_set[members] = tally[members]
