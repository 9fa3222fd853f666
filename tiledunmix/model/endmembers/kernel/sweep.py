"""One sweep over the abundances of many pixels, block by block, and the statistics it returns.

`projected` has a column per pixel: its K coordinates z, its squared distance rho from the subspace,
and its weight. `state` is (block, row, pixel): the amounts, then the rows of `summaries`, if any.
"""

import numpy as np

from tiledunmix.model.arithmetic.compiled import BLOCK, block_rows, scalar, vectorised
from tiledunmix.model.arithmetic.interval import ROWS_SIZE
from tiledunmix.model.arithmetic.streams import seed_lanes
from tiledunmix.model.endmembers.kernel.moves import conjugate_axes, find_members, move_jointly, move_pair
from tiledunmix.model.endmembers.kernel.residuals import (
    find_residuals,
    find_slopes,
    likelihood_gram,
    load_block,
)
from tiledunmix.model.endmembers.kernel.statistics import add_fit, add_shapes, count_sets
from tiledunmix.model.endmembers.kernel.summaries import accumulate
from tiledunmix.model.endmembers.kernel.trades import LINE_EXTRAS, look_up_lines, move_with_trade
from tiledunmix.model.endmembers.sets import normalisers_by_size, set_densities
from tiledunmix.model.endmembers.state import (
    BRIGHTNESS_SD,
    CONCENTRATION,
    NOISE,
    split_parameters,
    split_statistics,
    statistic_count,
)

f32 = np.float32
# The scaled model's trades do most of the work, so each of its pair moves takes its turn.
_SWEEPS_PER_PAIR = 5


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
    slots = np.zeros((materials, 1 << materials if scaled else 1), np.int32)
    lines, spare = block_rows(2 * materials + LINE_EXTRAS), block_rows(4)
    table = np.empty((min(slots.size, materials * state.shape[0] * BLOCK) + 1, len(lines)), np.float32)
    system = np.empty((materials + 1, materials + 1))
    amounts, excess, weights = extended[:materials], extended[materials], pixels[dimensions + 1]

    for block in range(state.shape[0]):
        count = load_block(projected, block, pixels)
        for material in range(materials):
            factor = f32(rescale[material])
            for p in range(BLOCK):
                amounts[material, p] = state[block, material, p] * factor
        for p in range(BLOCK):
            spread[p] = f32(1) / np.sqrt(weights[p])

        find_residuals(endmembers, pixels, amounts, residuals, excess)
        find_slopes(endmembers, noise, residuals, slopes)
        for p in range(BLOCK):
            movable[p] = f32(1)
        if relaxation or not scaled:
            move_jointly(
                axes,
                sparsity,
                tie,
                relaxation,
                amounts,
                slopes,
                weights,
                excess,
                movable,
                scratch,
                rows,
                lanes,
            )
            find_residuals(endmembers, pixels, amounts, residuals, excess)
            find_slopes(endmembers, noise, residuals, slopes)
        find_members(amounts, members)
        pair = sweep
        for first in range(materials):
            for second in range(first + 1, materials):
                pair += 1
                if not scaled or pair % _SWEEPS_PER_PAIR == 0:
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
            if scaled:
                look_up_lines(first, gram, odds, tie, members, slots, table, system, lines)
                move_with_trade(
                    first,
                    lines,
                    sparsity,
                    tie,
                    amounts,
                    slopes,
                    weights,
                    excess,
                    movable,
                    members,
                    spare,
                    rows,
                    lanes,
                )
        find_residuals(endmembers, pixels, amounts, residuals, excess)

        for material in range(materials):
            for p in range(BLOCK):
                # Without a brightness, rounding errors in the sum would add up from sweep to sweep.
                state[block, material, p] = amounts[material, p] * (f32(1) if scaled else f32(1) - excess[p])
        if keep:
            accumulate(state[block], amounts, excess, members, scaled)

        for p in range(BLOCK):
            movable[p] = f32(p < count)
            weights[p] *= movable[p]
        add_fit(amounts, residuals, pixels[dimensions], weights, statistics, weighted, cross)
        if scaled:
            add_shapes(extended, members, movable, statistics, plain, tally)

    count_sets(tally, by_material, by_size, by_set)
    return statistics
