"""A mixture for each pixel of a strip: its members, their amounts, and how well it explains the pixel.

A mixture has a few slots, each empty or holding one member. Pixels and members are whitened and of unit
length, so the squared distances between them are all that a fit needs, and no large sums cancel.
"""

import math
from typing import NamedTuple

from tiledunmix.model.arithmetic.compiled import inlined
from tiledunmix.model.arithmetic.elementary import exp, log, rough_log
from tiledunmix.model.arithmetic.interval import TINY
from tiledunmix.model.arithmetic.rows import PIECE, Row, Rows, filled_strip, maximum, sqrt, where

# The members that a pixel can hold.
SLOTS = 4
# A slot's rows. The first PIECE are a member's traits, as the library's table holds them.
(
    MEMBER,  # an empty slot holds the number of members
    BIT,  # 2^class, or 0
    SPREAD,  # the deviation of the error that a unit of amount brings
    LOG_UNLINKED,  # the member's weight within its class, over its number of links
    LOG_UNPROPOSED,  # that weight over the chance that the member is proposed
    GAIN,  # the cover times brightness that a unit of amount stands for; 0 if the slot is empty
    FIRST_LINK,  # the place of its neighbours in the list of proposals
    LINKS,
    SHADE,  # how much darker than the rest of the pixel the member is
    DISTANCE,  # from the pixel
    SLOT_ROWS,
) = range(PIECE + 3)
# The rows of an outcome, after an amount for each slot: that of the unit member in the unit pixel.
(
    CLASSES,  # the set, as bits
    SIZE,  # the slots that are taken
    BRIGHTNESS,
    MISFIT,  # the squared residual, over the variance of the error at unit scale
    LOG_RATIO,  # of the posterior density to the density that proposes the amounts
    OUTCOME_ROWS,
) = range(SLOTS, SLOTS + 6)
# A logistic of this scale is nearest to the standard normal. Cut at zero, it is still drawn in closed form.
_LOGISTIC_SCALE = 0.58
# A mean farther below zero than this many scales is proposed from here: the tail has the same shape.
_DEEPEST = -8
# The proposal's stand-in for flat shares: each amount's deviation, as a share of the usual brightness.
_AMOUNT_SD = 0.4
# Float32 cannot resolve a smaller pivot, as two members that are near copies would give.
_LEAST_PIVOT = 1e-6


class Conditions(NamedTuple):
    """What every pixel's amounts are drawn under."""

    variance: float  # the scale of the error
    log_brightness: float
    log_brightness_sd: float
    log_shade_sd: float
    freedom: float  # of the error's Student's t
    dimensions: float  # how many independent ones the error counts as


class Mixtures(NamedTuple):
    """Addresses of strips."""

    slots: Rows  # SLOT_ROWS for each
    between: Rows  # (slot, slot): the distances of their members, below the diagonal
    floor: Rows  # the error's variance where a pixel has no amounts, at unit scale
    usual: Rows  # a variance of the error for the proposal to assume
    factor: Rows  # (slot, slot): the Cholesky factor, with the reciprocals of its diagonal
    solved: Rows


MIXTURE_ROWS = SLOTS * (SLOT_ROWS + 2 * SLOTS + 1) + 2


@inlined
def mixtures_at(rows: Rows) -> Mixtures:
    between = rows + SLOTS * SLOT_ROWS
    floor = between + SLOTS * SLOTS
    return Mixtures(rows, between, floor, floor + 1, floor + 2, floor + 2 + SLOTS * SLOTS)


@inlined
def _factorise(mixtures: Mixtures, conditions: Conditions) -> Row:
    """The normal that is near the amounts' posterior. Gives the scale that its factor is multiplied by."""
    slots, factor, solved, usual = mixtures.slots, mixtures.factor, mixtures.solved, mixtures.usual[0]
    centre = math.exp(conditions.log_brightness)
    tie, ridge = 1 / (centre * conditions.log_brightness_sd) ** 2, 1 / (centre * _AMOUNT_SD) ** 2
    left = 1 + usual * (tie * centre * centre)
    for i in range(SLOTS):
        gain, row = slots[i * SLOT_ROWS + GAIN], factor + i * SLOTS
        pivot = 1 + usual * (tie + ridge) * gain * gain
        pulled = 1 - 0.5 * slots[i * SLOT_ROWS + DISTANCE] + usual * (centre * (tie + ridge / 2)) * gain
        pulled = where(gain > 0, pulled, 0)
        for j in range(i):
            both = gain * slots[j * SLOT_ROWS + GAIN]
            entry = where(both > 0, 1 - 0.5 * mixtures.between[i * SLOTS + j] + usual * tie * both, 0)
            for k in range(j):
                entry -= row[k] * factor[j * SLOTS + k]
            row[j] = entry = entry * factor[j * SLOTS + j]
            pivot -= entry * entry
            pulled -= entry * solved[j]
        row[i] = 1 / sqrt(maximum(pivot, _LEAST_PIVOT))
        solved[i] = pulled * row[i]
        left += where(gain > 0, usual * (ridge * centre * centre / 4), 0) - solved[i] * solved[i]
    # Under Student's t, a poor fit widens the posterior.
    share = 1 / (conditions.freedom + conditions.dimensions - 2)
    return _LOGISTIC_SCALE * sqrt((conditions.freedom * usual + maximum(left, 0)) * share)


@inlined
def _height(slot: int, mixtures: Mixtures, amounts: Rows, per_deviation: Row) -> Row:
    """The mean of a slot's logistic, given the later slots' amounts, in units of its scale."""
    height = mixtures.solved[slot]
    for later in range(slot + 1, SLOTS):
        height -= mixtures.factor[later * SLOTS + slot] * amounts[later]
    return maximum(height * per_deviation, _DEEPEST)


@inlined
def _weigh(mixtures: Mixtures, conditions: Conditions, outcome: Rows) -> Row:
    """The log of the amounts' prior density and of the likelihood."""
    whole, spread, brightness, misfit = filled_strip(0), filled_strip(0), filled_strip(TINY), filled_strip(0)
    for i in range(SLOTS):
        slot, amount = mixtures.slots + i * SLOT_ROWS, outcome[i]
        whole += amount
        spread += amount * slot[SPREAD]
        brightness += amount * slot[GAIN]
        distance = slot[DISTANCE]
        for j in range(i):
            distance -= outcome[j] * mixtures.between[i * SLOTS + j]
        misfit += amount * distance
    spread = mixtures.floor[0] + spread * spread
    outcome[MISFIT], outcome[BRIGHTNESS] = maximum(misfit + (1 - whole) * (1 - whole), 0) / spread, brightness
    level, half = log(brightness), conditions.dimensions / 2
    apart = (level - conditions.log_brightness) * (1 / conditions.log_brightness_sd)
    heavy = rough_log(conditions.freedom * conditions.variance + outcome[MISFIT])
    likelihood = -half * rough_log(spread) - (half + conditions.freedom / 2) * heavy
    return likelihood - outcome[SIZE] * level - 0.5 * apart * apart


@inlined
def weigh_amounts(
    mixtures: Mixtures, conditions: Conditions, uniforms: Rows, anew: bool, outcome: Rows
) -> None:
    """Add to LOG_RATIO what the amounts do: positive ones drawn `anew`, or else those in `outcome`."""
    deviation = _factorise(mixtures, conditions)
    per_deviation, density = 1 / deviation, filled_strip(1)
    for slot in range(SLOTS - 1, -1, -1):
        height, taken = (
            _height(slot, mixtures, outcome, per_deviation),
            mixtures.slots[slot * SLOT_ROWS + GAIN] > 0,
        )
        scale, lacking = deviation * mixtures.factor[slot * SLOTS + slot], 1 + exp(0 - height)
        if anew:
            rank = uniforms[slot]
            outcome[slot] = where(taken, maximum(scale * (height + log(lacking / rank - 1)), TINY), 0)
            density *= where(taken, rank * (lacking - rank) / (lacking * scale), 1)
        else:
            apart = outcome[slot] / scale - height
            apart = maximum(apart, 0 - apart)
            tail = 1 + exp(0 - apart)
            outcome[LOG_RATIO] += where(taken, apart, 0)
            density *= where(taken, lacking / (scale * tail * tail), 1)
    outcome[LOG_RATIO] += _weigh(mixtures, conditions, outcome) - rough_log(density)
