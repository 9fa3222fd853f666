"""The scaled model's move: one amount changes, and the pixel's other materials make up for it.

Where one material looks like a mixture of two others, no single or pair move can trade it for them, since
every step on the way fits badly. Here the others follow their regression on the one that moves, so it can
enter or leave a pixel at little cost to the fit. Traces stay put: one that followed would run out at once,
and end the line there.
"""

from typing import NamedTuple

import numpy as np

from tiledunmix.model.arithmetic.compiled import BLOCK, inlined
from tiledunmix.model.arithmetic.elementary import rough_log
from tiledunmix.model.arithmetic.interval import TINY
from tiledunmix.model.arithmetic.mirrored import (
    ALLOWANCE,
    DEVIATION,
    END,
    LOG_ODDS,
    MEAN,
    PROPOSED,
    START,
    VALUE,
    propose_mirrored,
)
from tiledunmix.model.arithmetic.rows import (
    Rows,
    clip,
    filled,
    maximum,
    minimum,
    numbers_at,
    rows_at,
    sqrt,
    where,
)
from tiledunmix.model.endmembers.kernel.block import Block, Target
from tiledunmix.model.endmembers.kernel.lines import Lines, line_length, look_up_lines

# An amount is a trace below this share of the deviation that it would have among all the others.
TRACE = 0.12
# How far a mirror image is shifted. Less gains the means little, and makes the deviations grainy.
_JITTER = 0.25
# An amount at its mode is its own mirror image, so a chain's first sweeps draw afresh.
FRESH_SWEEPS = 3
# How far a line runs if no material ever runs out on it. Amounts are near 1 at most.
_ENDLESS = 1e6
# A line of less precision than this changes neither the fit nor the brightness, and any step is as good.
_FLAT = 1e-6
# Products of ratios are held between these, well inside float32. Only a move that is as good as certain to
# be refused or accepted reaches them.
_LEAST_RATIO, _MOST_RATIO = 1e-30, 1e20


class Trades(NamedTuple):
    """Those of one sweep."""

    order: np.ndarray  # of the materials
    followers: np.ndarray  # for each turn, the set of those that may follow
    jitter: float

    @classmethod
    def of(cls, materials: int, sweep: int, relaxed: bool) -> "Trades":
        """In a `relaxed` sweep, only the materials that have had their turn follow.

        The lines are then independent under the likelihood, so the mirrors add up to a reflection of the
        whole pixel. That carries the endmembers along tens of times as fast, but makes grainier maps.
        """
        relaxed, fresh = relaxed and sweep >= FRESH_SWEEPS, sweep < FRESH_SWEEPS
        order = np.arange(materials)[:: -1 if relaxed and sweep % 2 else 1].copy()
        bits = 1 << order
        return cls(order, (bits.cumsum() if relaxed else bits.sum()) - bits, 1.0 if fresh else _JITTER)


def trade_rows(materials: int, dimensions: int) -> int:
    """The scratch rows that a trade needs, which is more than any other move does."""
    return 1 + materials + line_length(materials, dimensions)


@inlined
def _weigh_absence(material: int, target: Target, block: Block) -> None:
    """The members must lack this material."""
    sets, without = numbers_at(block.members, 0), numbers_at(target.log_densities, 0)
    with_it = numbers_at(target.log_densities, 1 << material)
    for p in range(BLOCK):
        others = np.int32(sets[p])
        block.draw[LOG_ODDS + p] = without[others] - with_it[others]


@inlined
def _lay_line(
    material: int, allowed: int, target: Target, block: Block, lines: Lines, direction: Rows
) -> None:
    """Its direction, and its ends: where the material runs out, or one that follows it becomes a trace."""
    amounts, followers, spare = block.amounts, block.scratch, block.scratch + 1
    following = filled(0)
    for other in range(block.materials):
        spare[other] = amounts[other] - target.traces[other] * block.error[0]
        following += where(spare[other] > 0, allowed & 1 << other, 0)
    followers[0] = following
    look_up_lines(material, followers, target, lines, direction)
    direction[material] = filled(0)
    fastest, slowest = filled(1 / _ENDLESS), filled(-1 / _ENDLESS)
    for other in range(block.materials):
        rate = direction[other] / maximum(spare[other], _LEAST_RATIO)
        fastest, slowest = maximum(fastest, rate), minimum(slowest, rate)
    rows_at(block.draw, START)[0] = maximum(amounts[material] - 1 / fastest, 0)
    rows_at(block.draw, END)[0] = amounts[material] - 1 / slowest


@inlined
def move_with_trade(turn: int, trades: Trades, target: Target, block: Block, lines: Lines) -> None:
    """Move each pixel to the other side of its posterior on its line."""
    materials, amounts, residuals, draw = block.materials, block.amounts, block.residuals, block.draw
    material, step, direction = trades.order[turn], block.scratch, block.scratch + 1 + materials
    fit, growth = direction + materials, direction + materials + block.dimensions
    block.members[0] -= where(amounts[material] > 0, 1 << material, 0)
    _weigh_absence(material, target, block)
    _lay_line(material, trades.followers[turn], target, block, lines, direction)

    slope = filled(0)
    for k in range(block.dimensions):
        slope += fit[k] * residuals[k]
    pull = target.tie * growth[0]
    slope = block.precision[0] * slope - pull * block.excess[0]
    variance = 1 / maximum(block.precision[0] * growth[1] + pull * growth[0], _FLAT)
    rows_at(draw, MEAN)[0] = amounts[material] + slope * variance
    rows_at(draw, DEVIATION)[0], rows_at(draw, VALUE)[0] = sqrt(variance), amounts[material]

    propose_mirrored(draw, block.lanes, target.sparsity, trades.jitter)

    # The followers' amounts have the prior's power law too.
    step[0], ratio = rows_at(draw, PROPOSED)[0] - amounts[material], filled(1)
    for other in range(materials):
        ratio = minimum(ratio * (1 + step[0] * direction[other] / maximum(amounts[other], TINY)), _MOST_RATIO)
    allowance = rows_at(draw, ALLOWANCE)[0] - target.sparsity * rough_log(
        clip(ratio, _LEAST_RATIO, _MOST_RATIO)
    )
    accepted = allowance > 0
    step[0] = where(accepted, step[0], 0)
    amounts[material] = where(accepted, rows_at(draw, PROPOSED)[0], amounts[material])

    block.members[0] += where(amounts[material] > 0, 1 << material, 0)
    block.excess[0] += step[0] * growth[0]
    for other in range(materials):
        amounts[other] = maximum(amounts[other] + step[0] * direction[other], minimum(amounts[other], TINY))
    for k in range(block.dimensions):
        residuals[k] -= step[0] * fit[k]
