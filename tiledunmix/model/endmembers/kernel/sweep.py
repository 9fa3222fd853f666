"""One sweep over the abundances of many pixels, block by block, and the statistics it returns.

`state` is (block, row, pixel): the amounts, then the rows of `summaries`, if any.
"""

from typing import NamedTuple

import numpy as np

from tiledunmix.model.arithmetic.compiled import BLOCK, inlined, scalar, vectorised
from tiledunmix.model.arithmetic.streams import Key
from tiledunmix.model.endmembers.kernel.block import Block, Target, load_block, new_block
from tiledunmix.model.endmembers.kernel.moves import conjugate_axes, find_members, move_jointly, move_pair
from tiledunmix.model.endmembers.kernel.residuals import find_residuals, find_slopes, likelihood_gram
from tiledunmix.model.endmembers.kernel.statistics import add_fit, add_shapes, count_sets
from tiledunmix.model.endmembers.kernel.summaries import accumulate
from tiledunmix.model.endmembers.kernel.trades import Trades, move_with_trade, new_trades
from tiledunmix.model.endmembers.sets import normalisers_by_size, set_densities
from tiledunmix.model.endmembers.state import Parameters, Statistics
from tiledunmix.model.subspace.axes import PixelRows

f32 = np.float32
# The scaled model's trades do most of the work, so each of its pair moves takes its turn.
_SWEEPS_PER_PAIR = 5


class Moves(NamedTuple):
    """How a sweep goes."""

    scaled: bool
    relaxation: float = 0.0  # the autocorrelation asked of pixels deep inside the simplex
    keep: bool = False  # whether the draws are added to the summaries


@scalar
def _absence_odds(parameters: Parameters) -> np.ndarray:
    """For a material and a set that holds it, the prior density without it over the density with it."""
    materials = len(parameters.endmembers)
    normalisers = normalisers_by_size(parameters.brightness_sd, parameters.concentration, materials)
    densities = set_densities(parameters.set_weights, normalisers)
    odds = np.zeros((materials, densities.size), np.float32)
    for material in range(materials):
        for members in range(1, densities.size):
            odds[material, members] = min(densities[members & ~(1 << material)] / densities[members], 1e15)
    return odds


@scalar
def _target(parameters: Parameters, scaled: bool) -> Target:
    gram = likelihood_gram(parameters.endmembers, parameters.noise)
    if not scaled:
        return Target(gram, np.zeros((0, 0), np.float32), 0.0, 0.0)
    return Target(
        gram, _absence_odds(parameters), 1 - parameters.concentration, 1 / parameters.brightness_sd**2
    )


@inlined
def _move_by_material(target: Target, block: Block, trades: Trades, scaled: bool, sweep: int) -> None:
    materials, pair = len(block.amounts), sweep
    find_members(block)
    for first in range(materials):
        for second in range(first + 1, materials):
            pair += 1
            if not scaled or pair % _SWEEPS_PER_PAIR == 0:
                move_pair(first, second, target, block)
        if scaled:
            move_with_trade(first, target, block, trades)


@vectorised
def sweep_pixels(
    pixels: PixelRows, state: np.ndarray, parameters: Parameters, moves: Moves, key: Key
) -> Statistics:
    """Redraw the amounts in place, and return the statistics."""
    endmembers, noise, scaled = parameters.endmembers, parameters.noise, moves.scaled
    materials, dimensions = endmembers.shape
    target = _target(parameters, scaled)
    axes = conjugate_axes(target.gram)[: materials if scaled else materials - 1]
    block = new_block(materials, dimensions, key)
    trades = new_trades(materials, 1 << materials if scaled else 1, state.shape[0] * BLOCK)
    amounts, excess, weights, movable = block.amounts, block.excess, block.pixels.weights, block.movable

    residual = off_subspace = log_amounts = 0.0
    weighted, cross = np.zeros((materials, materials)), np.zeros((materials, dimensions))
    plain, tally = np.zeros((materials + 1, materials + 1)), np.zeros(1 << materials, np.int32)

    for number in range(state.shape[0]):
        count = load_block(pixels, number, block.pixels)
        for material in range(materials):
            factor = f32(parameters.rescaling[material])
            for p in range(BLOCK):
                amounts[material, p] = state[number, material, p] * factor
        for p in range(BLOCK):
            block.spread[p] = f32(1) / np.sqrt(weights[p])
        for p in range(BLOCK):
            movable[p] = f32(1)

        find_residuals(endmembers, block)
        find_slopes(endmembers, noise, block)
        if moves.relaxation or not scaled:
            move_jointly(axes, moves.relaxation, target, block)
            find_residuals(endmembers, block)
            find_slopes(endmembers, noise, block)
        _move_by_material(target, block, trades, scaled, key.sweep)
        find_residuals(endmembers, block)

        for material in range(materials):
            for p in range(BLOCK):
                # Without a brightness, rounding errors in the sum would add up from sweep to sweep.
                state[number, material, p] = amounts[material, p] * (f32(1) if scaled else f32(1) - excess[p])
        if moves.keep:
            accumulate(state[number], amounts, excess, block.members, scaled)

        for p in range(BLOCK):
            movable[p] = f32(p < count)
            weights[p] *= movable[p]
        inside, outside = add_fit(block, weighted, cross)
        residual += inside
        off_subspace += outside
        if scaled:
            log_amounts += add_shapes(block, movable, plain, tally)

    by_material, by_size, by_set = count_sets(tally, materials)
    return Statistics(
        pixels=float(pixels.rho.size),
        residual=residual,
        off_subspace=off_subspace,
        log_amounts=log_amounts,
        weighted=weighted,
        cross=cross,
        plain=plain,
        by_material=by_material,
        by_size=by_size,
        by_set=by_set,
    )
