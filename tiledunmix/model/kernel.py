"""One sweep over the abundances of many pixels, block by block, and the statistics it returns.

`projected` has a column per pixel: its K coordinates z, its squared distance rho from the subspace,
and its weight. `state` is (block, row, pixel): the amounts, then the rows of `summaries`, if any.
"""

import numpy as np

from .compiled import BLOCK, block_rows, blockwise, scalar, vectorised
from .elementary import rough_log
from .interval import ROWS_SIZE
from .layout import (
    BRIGHTNESS_SD,
    CONCENTRATION,
    LOG_AMOUNTS,
    NOISE,
    OFF_SUBSPACE,
    PIXELS,
    RESIDUAL,
    split_parameters,
    split_statistics,
    statistic_count,
)
from .moves import conjugate_axes, find_members, move_jointly, move_pair, move_single
from .sets import normalisers_by_size, set_densities, set_size
from .streams import seed_lanes
from .summaries import accumulate

f32 = np.float32


@scalar
def likelihood_gram(endmembers: np.ndarray, noise: float) -> np.ndarray:
    materials, dimensions = endmembers.shape
    gram = np.zeros((materials, materials))
    for i in range(materials):
        for j in range(materials):
            for k in range(dimensions):
                gram[i, j] += endmembers[i, k] * endmembers[j, k] / noise**2
    return gram


@scalar
def _absence_odds(weights: np.ndarray, parameters: np.ndarray, materials: int) -> np.ndarray:
    """For a material and a set that holds it, the prior density without it over the density with it."""
    normalisers = normalisers_by_size(parameters[BRIGHTNESS_SD], parameters[CONCENTRATION], materials)
    densities = set_densities(weights, normalisers)
    odds = np.zeros((materials, densities.size), np.float32)
    for material in range(materials):
        for members in range(1, densities.size):
            odds[material, members] = min(densities[members & ~(1 << material)] / densities[members], 1e15)
    return odds


@blockwise
def load_block(projected: np.ndarray, block: int, pixels: np.ndarray) -> int:
    """Copy a block's columns, padded with its first pixel. Returns how many are real."""
    start = block * BLOCK
    count = min(BLOCK, projected.shape[1] - start)
    for row in range(projected.shape[0]):
        source = projected[row, start : start + count]
        for p in range(count):
            pixels[row, p] = source[p]
        for p in range(count, BLOCK):
            pixels[row, p] = source[0]
    return count


@blockwise
def _find_residuals(
    endmembers: np.ndarray, pixels: np.ndarray, amounts: np.ndarray, residuals: np.ndarray, excess: np.ndarray
) -> None:
    materials, dimensions = endmembers.shape
    for k in range(dimensions):
        for p in range(BLOCK):
            residuals[k, p] = pixels[k, p]
        for material in range(materials):
            coordinate = f32(endmembers[material, k])
            for p in range(BLOCK):
                residuals[k, p] -= coordinate * amounts[material, p]
    for p in range(BLOCK):
        excess[p] = f32(-1)
    for material in range(materials):
        for p in range(BLOCK):
            excess[p] += amounts[material, p]


@blockwise
def _find_slopes(endmembers: np.ndarray, noise: float, residuals: np.ndarray, slopes: np.ndarray) -> None:
    precision = 1 / (noise * noise)
    for material in range(endmembers.shape[0]):
        for p in range(BLOCK):
            slopes[material, p] = f32(0)
        for k in range(endmembers.shape[1]):
            coordinate = f32(endmembers[material, k] * precision)
            for p in range(BLOCK):
                slopes[material, p] += coordinate * residuals[k, p]


@blockwise
def _add_products(left: np.ndarray, right: np.ndarray, factor: np.ndarray, totals: np.ndarray) -> None:
    """A block is summed in float32, which 128 terms allow; blocks are summed in float64."""
    for i in range(left.shape[0]):
        for j in range(right.shape[0]):
            total = f32(0)
            for p in range(BLOCK):
                total += left[i, p] * right[j, p] * factor[p]
            totals[i, j] += total


@vectorised
def sweep_pixels(
    projected: np.ndarray,
    state: np.ndarray,
    parameters: np.ndarray,
    materials: int,
    scaled: bool,
    relaxation: float,
    keep: bool,
    seed: int,
    stream: int,
    sweep: int,
) -> np.ndarray:
    """Redraw the amounts in place, add them to the summaries if `keep`, and return the statistics."""
    dimensions = projected.shape[0] - 2
    noise = parameters[NOISE]
    endmembers, rescale, set_weights = split_parameters(parameters, materials, dimensions)
    gram = likelihood_gram(endmembers, noise)
    axes = conjugate_axes(gram)[: materials if scaled else materials - 1]
    tie, sparsity, odds = 0.0, 0.0, np.zeros((0, 0), np.float32)
    if scaled:
        tie = 1 / parameters[BRIGHTNESS_SD] ** 2
        sparsity = 1 - parameters[CONCENTRATION]
        odds = _absence_odds(set_weights, parameters, materials)

    statistics = np.zeros(statistic_count(materials, dimensions))
    weighted, cross, plain, by_material, by_size, by_set = split_statistics(statistics, materials, dimensions)
    tally = np.zeros(1 << materials, np.int32)
    lanes = seed_lanes(seed, stream, sweep)
    rows = block_rows(ROWS_SIZE // BLOCK).reshape(ROWS_SIZE)
    pixels, residuals = block_rows(dimensions + 2), block_rows(dimensions)
    extended, slopes = block_rows(materials + 1), block_rows(materials)
    scratch = block_rows(2 * materials).reshape(2, materials, BLOCK)
    spread, movable, members = block_rows(1)[0], block_rows(1)[0], block_rows(1)[0].view(np.uint32)
    amounts, excess, weights = extended[:materials], extended[materials], pixels[dimensions + 1]

    for block in range(state.shape[0]):
        count = load_block(projected, block, pixels)
        for material in range(materials):
            factor = f32(rescale[material])
            for p in range(BLOCK):
                amounts[material, p] = state[block, material, p] * factor
        for p in range(BLOCK):
            spread[p] = f32(1) / np.sqrt(weights[p])

        _find_residuals(endmembers, pixels, amounts, residuals, excess)
        _find_slopes(endmembers, noise, residuals, slopes)
        move_jointly(
            axes, sparsity, tie, relaxation, amounts, slopes, weights, excess, movable, scratch, rows, lanes
        )
        _find_residuals(endmembers, pixels, amounts, residuals, excess)
        _find_slopes(endmembers, noise, residuals, slopes)
        find_members(amounts, members)
        for first in range(materials):
            if scaled:
                move_single(
                    first,
                    gram,
                    odds,
                    sparsity,
                    tie,
                    amounts,
                    slopes,
                    weights,
                    excess,
                    movable,
                    members,
                    rows,
                    lanes,
                )
            for second in range(first + 1, materials):
                move_pair(
                    first,
                    second,
                    gram,
                    odds,
                    sparsity,
                    amounts,
                    slopes,
                    spread,
                    movable,
                    members,
                    rows,
                    lanes,
                )
        _find_residuals(endmembers, pixels, amounts, residuals, excess)

        for material in range(materials):
            for p in range(BLOCK):
                # Without a brightness, rounding errors in the sum would add up from sweep to sweep.
                state[block, material, p] = amounts[material, p] * (f32(1) if scaled else f32(1) - excess[p])
        if keep:
            accumulate(state[block], amounts, excess, members, scaled)

        for p in range(BLOCK):
            movable[p] = f32(p < count)
            weights[p] *= movable[p]
        _add_products(amounts, amounts, weights, weighted)
        _add_products(amounts, residuals, weights, cross)
        squares = outside = f32(0)
        for k in range(dimensions):
            for p in range(BLOCK):
                squares += weights[p] * residuals[k, p] * residuals[k, p]
        for p in range(BLOCK):
            outside += weights[p] * pixels[dimensions, p]
        statistics[PIXELS] += count
        statistics[RESIDUAL] += squares
        statistics[OFF_SUBSPACE] += outside
        if scaled:
            _add_products(extended, extended, movable, plain)
            logarithms = f32(0)
            for material in range(materials):
                for p in range(BLOCK):
                    amount = amounts[material, p]
                    logarithms += movable[p] * rough_log(amount if amount > f32(0) else f32(1))
            statistics[LOG_AMOUNTS] += logarithms
            for p in range(count):
                tally[members[p]] += 1

    for present in range(tally.size):
        if tally[present]:
            by_size[set_size(present)] += tally[present]
            for material in range(materials):
                by_material[material] += tally[present] * (present >> material & 1)
            if by_set.size:
                by_set[present] = tally[present]
    return statistics
