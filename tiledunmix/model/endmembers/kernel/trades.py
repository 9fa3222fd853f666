"""The scaled model's main move: one amount changes, and the pixel's other materials make up for it.

Where one material looks like a mixture of two others, no single or pair move can trade it for them, since
every step on the way fits badly. Here the others follow their regression on the one that moves, so it can
enter or leave a pixel at little cost to the fit.
"""

from tiledunmix.model.arithmetic.compiled import inlined
from tiledunmix.model.arithmetic.interval import (
    DEVIATION,
    END,
    MASS_AT_END,
    MASS_AT_ZERO,
    MEAN,
    REST,
    TINY,
    VALUE,
    draw_on_interval,
)
from tiledunmix.model.arithmetic.rows import filled, maximum, minimum, rows_at, sqrt, where
from tiledunmix.model.endmembers.kernel.block import LEAST_RATIO, MOST_RATIO, Block, Target, judge_ratio
from tiledunmix.model.endmembers.kernel.lines import Lines, line_length, look_up_lines

# How far a line runs if no material ever runs out on it. Amounts are near 1 at most.
_ENDLESS = 1e6
# A place this many deviations past the mean is never met, and stands for infinity.
_NEVER_MET = 100
# A line of less precision than this changes neither the fit nor the brightness, and any step is as good.
_FLAT = 1e-6
# The rounding error of float32, by which a difference from the line's end may fall short.
_ROUNDING = 1e-7
_SINGLE_ROWS = 3


def trade_rows(materials: int, dimensions: int) -> int:
    """The scratch rows that a trade needs, which is more than any other move does."""
    return _SINGLE_ROWS + materials + line_length(materials, dimensions)


@inlined
def move_with_trade(material: int, target: Target, block: Block, lines: Lines) -> None:
    """Redraw each pixel's place on its line, between the points where a material runs out."""
    materials, amounts, residuals, draw = block.materials, block.amounts, block.residuals, block.draw
    # The distances to the line's two ends, and how fast each other amount grows along it, as its own share.
    back, ahead, ratio, rates = (
        block.scratch,
        block.scratch + 1,
        block.scratch + 2,
        block.scratch + _SINGLE_ROWS,
    )
    direction = rates + materials
    fit, growth = direction + materials, direction + materials + block.dimensions
    absence_odds = growth + 1

    block.members[0] -= where(amounts[material] > 0, 1 << material, 0)
    look_up_lines(material, block.members, target, lines, direction)
    direction[material] = filled(0)
    fastest, slowest = filled(1 / _ENDLESS), filled(-1 / _ENDLESS)
    for other in range(materials):
        rates[other] = rate = direction[other] / maximum(amounts[other], LEAST_RATIO)
        fastest, slowest = maximum(fastest, rate), minimum(slowest, rate)
    back[0], ahead[0] = minimum(amounts[material], 1 / fastest), -1 / slowest

    slope, curvature = filled(0), filled(0)
    for k in range(block.dimensions):
        slope += fit[k] * residuals[k]
        curvature += fit[k] * fit[k]
    pull = target.tie * growth[0]
    slope = block.precision[0] * slope - pull * block.excess[0]
    variance = 1 / maximum(block.precision[0] * curvature + pull * growth[0], _FLAT)
    rows_at(draw, MEAN)[0] = mean = back[0] + slope * variance
    rows_at(draw, DEVIATION)[0] = deviation = sqrt(variance)
    end = minimum(back[0] + ahead[0], 2 * maximum(mean, 0) + _NEVER_MET * deviation)
    rows_at(draw, END)[0] = end * block.movable[0]
    rows_at(draw, REST)[0] = ahead[0] = maximum(minimum(ahead[0], end - back[0] + _ROUNDING * end), TINY)
    rows_at(draw, VALUE)[0] = back[0]
    rows_at(draw, MASS_AT_ZERO)[0] = where(back[0] >= amounts[material], absence_odds[0], 0)
    rows_at(draw, MASS_AT_END)[0] = filled(0)

    draw_on_interval(draw, block.lanes, target.sparsity, True)

    # That draw gave the prior's power law to the two ends only. A second test gives it to each material.
    drawn = rows_at(draw, VALUE)
    step = drawn[0] - back[0]
    amount = where(back[0] >= amounts[material], drawn[0], maximum(amounts[material] + step, TINY))
    product = (
        maximum(amount, TINY)
        * maximum(back[0], TINY)
        / (maximum(drawn[0], TINY) * maximum(amounts[material], TINY))
    )
    product *= ahead[0] / maximum(rows_at(draw, REST)[0], TINY)
    proposed, proposed_step = back, ahead
    proposed[0], proposed_step[0] = amount, step
    for other in range(materials):
        product = minimum(product * maximum(1 + step * rates[other], 0), MOST_RATIO)
    ratio[0] = product
    judge_ratio(ratio, target.sparsity, draw, block.lanes)

    amounts[material] = where(ratio[0] > 0, proposed[0], amounts[material])
    block.members[0] += where(amounts[material] > 0, 1 << material, 0)
    step = proposed_step[0] * ratio[0]
    block.excess[0] += step * growth[0]
    for other in range(materials):
        amounts[other] = maximum(amounts[other] + step * direction[other], minimum(amounts[other], TINY))
    for k in range(block.dimensions):
        residuals[k] -= step * fit[k]
