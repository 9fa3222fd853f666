"""One sweep over the abundances of many pixels, block by block, and the statistics it returns.

`state` is (block, row, pixel): the amounts, then the rows of `summaries`, if any.
"""

from typing import NamedTuple

import numpy as np

from tiledunmix.model.arithmetic.compiled import BLOCK, inlined, vectorised
from tiledunmix.model.arithmetic.elementary import log_chances
from tiledunmix.model.arithmetic.rows import Rows, numbers_at, prefetch, rows_at, sqrt
from tiledunmix.model.arithmetic.streams import Key, restart_common, seed_lanes
from tiledunmix.model.endmembers.kernel.block import (
    Block,
    Target,
    add_up_amounts,
    block_memory,
    lay_out,
    load_row,
    subtract_mixture,
)
from tiledunmix.model.endmembers.kernel.lines import Lines, first_lines
from tiledunmix.model.endmembers.kernel.moves import joint_axes, move_jointly, move_pair
from tiledunmix.model.endmembers.kernel.residuals import likelihood_gram
from tiledunmix.model.endmembers.kernel.statistics import Sums, add_fit, add_shapes, count_sets
from tiledunmix.model.endmembers.kernel.trades import TRACE, Trades, move_with_trade, trade_rows
from tiledunmix.model.endmembers.sets import normalisers_by_size, set_densities
from tiledunmix.model.endmembers.state import Parameters, Statistics
from tiledunmix.model.subspace.axes import PixelRows
from tiledunmix.model.summaries import accumulate


class Moves(NamedTuple):
    """How a sweep goes."""

    scaled: bool
    relaxation: float = 0.0  # unless 0, pixels are reflected: deep in the paper's simplex, by this much
    keep: bool = False  # whether the draws are added to the summaries
    counted: bool = True  # and to the statistics


def sweep_pixels(
    pixels: PixelRows, state: np.ndarray, parameters: Parameters, moves: Moves, key: Key
) -> Statistics:
    """Redraw the amounts in place, and return the statistics."""
    materials, dimensions = parameters.endmembers.shape
    noise, target = float(parameters.noise), _target(parameters, moves.scaled)
    axes = np.empty((0, 0), np.float32) if moves.scaled else joint_axes(parameters.endmembers, noise)
    sums = Sums.empty(materials, dimensions)
    sweep_blocks(
        pixels,
        state,
        target,
        parameters.rescaling.astype(np.float32),
        noise**2,
        axes,
        float(moves.relaxation),
        Trades.of(materials, key.sweep, bool(moves.relaxation)),
        bool(moves.keep),
        bool(moves.counted),
        first_lines(target, noise),
        block_memory(materials, dimensions, trade_rows(materials, dimensions)),
        seed_lanes(*key),
        sums,
    )
    return sums.finished(pixels.rho.size)


def _target(parameters: Parameters, scaled: bool) -> Target:
    endmembers = np.array(parameters.endmembers, np.float32, order="C")
    if not scaled:
        return Target(endmembers, np.zeros(0), np.zeros(0, np.float32), np.zeros(0, np.float32), 0.0, 0.0)
    deviation, concentration = float(parameters.brightness_sd), float(parameters.concentration)
    normalisers = normalisers_by_size(deviation, concentration, len(endmembers))
    densities = set_densities(parameters.set_weights, normalisers)
    # No amount is less sure than 1, however alike the spectra.
    precision = (
        likelihood_gram(parameters.endmembers, parameters.noise) + deviation**-2 + np.eye(len(endmembers))
    )
    traces = TRACE * np.sqrt(np.linalg.inv(precision).diagonal().clip(0, 1), dtype=np.float32)
    return Target(endmembers, densities, log_chances(densities), traces, 1 - concentration, deviation**-2)


@inlined
def _move_by_material(
    target: Target, block: Block, lines: Lines, trades: Trades, needed: Rows, needed_rows: int
) -> None:
    """Meanwhile the `needed` rows are fetched: a tile's state is far larger than the caches."""
    for first in range(block.materials):
        for row in range(first, needed_rows, block.materials):
            prefetch(needed + row)
        if target.densities.size:
            move_with_trade(first, trades, target, block, lines)
        else:
            for second in range(first + 1, block.materials):
                move_pair(first, second, target.endmembers, block)


@vectorised
def sweep_blocks(
    pixels: PixelRows,
    state: np.ndarray,
    target: Target,
    rescaling: np.ndarray,
    noise_variance: float,
    axes: np.ndarray,
    relaxation: float,
    trades: Trades,
    keep: bool,
    counted: bool,
    lines: Lines,
    memory: np.ndarray,
    lanes: np.ndarray,
    sums: Sums,
) -> None:
    materials, dimensions = target.endmembers.shape
    scaled, size, state_rows = target.densities.size > 0, pixels.rho.size, state.shape[1]
    block = lay_out(numbers_at(memory, 0), numbers_at(lanes, 0), materials, dimensions)
    weights, rho = block.scratch, block.scratch + 1
    for number in range(state.shape[0]):
        start, held = number * BLOCK, rows_at(state, 0) + number * state_rows
        count = BLOCK if start + BLOCK < size else size - start
        restart_common(lanes)
        for k in range(dimensions):
            load_row(numbers_at(pixels.coordinates, k * size + start), count, block.residuals + k)
            prefetch(rows_at(pixels.coordinates, k * size + start) + 1)
        load_row(numbers_at(pixels.weights, start), count, weights)
        block.precision[0], block.error[0] = weights[0] * (1 / noise_variance), 1 / sqrt(weights[0])
        for material in range(materials):
            block.amounts[material] = held[material] * rescaling[material]
        subtract_mixture(target.endmembers, block.amounts, block)
        add_up_amounts(block)

        if not scaled:
            move_jointly(axes, relaxation, noise_variance, target.endmembers, block)
        # This block's summaries, if they are wanted, and the next block's amounts, which follow them.
        skipped = materials if keep else state_rows
        _move_by_material(target, block, lines, trades, held + skipped, state_rows + materials - skipped)
        add_up_amounts(block)

        for material in range(materials):
            # Without a brightness, rounding errors in the sum would add up from sweep to sweep.
            held[material] = block.amounts[material] * (1 - block.excess[0] * (0 if scaled else 1))
        if keep:
            accumulate(held, block.amounts, block.members, materials, scaled)
        if not counted:
            continue
        load_row(numbers_at(pixels.weights, start), count, weights)
        load_row(numbers_at(pixels.rho, start), count, rho)
        for p in range(count, BLOCK):
            numbers_at(weights, 0)[p] = 0
        add_fit(block, weights, rho, sums.totals, sums.fit)
        if scaled:
            add_shapes(block, count, sums.totals, sums.plain, sums.tally)
    count_sets(sums.tally, materials, sums.counts)
