"""A mixture for each pixel of a block: its members, their amounts, and how well it explains the pixel.

A mixture has a few slots, each empty or holding one member. Pixels and members are whitened and of unit
length, so the squared distances between them are all that a fit needs, and no large sums cancel.
"""

from typing import NamedTuple

import numpy as np

from tiledunmix.model.arithmetic.compiled import BLOCK, block_rows, inlined, vectorised
from tiledunmix.model.arithmetic.elementary import exp, log, rough_log

f32 = np.float32
ZERO, HALF, ONE, TINY = f32(0), f32(0.5), f32(1), f32(1e-12)
# A logistic of this scale is nearest to the standard normal. Cut at zero, it is still drawn in closed form.
_LOGISTIC_SCALE = f32(0.58)
# A mean farther below zero than this many scales is proposed from here: the tail has the same shape.
_DEEPEST = f32(-8)
# The proposal's stand-in for flat shares: each amount's deviation, as a share of the usual brightness.
_AMOUNT_SD = 0.4
# Float32 cannot resolve a smaller pivot, as two members that are near copies would give.
_LEAST_PIVOT = f32(1e-6)
_UNIFORMS_FOR_A_MEMBER = 4


class Mixtures(NamedTuple):
    """Views of `rows`, which have a column for each pixel. The first five have a row for each slot."""

    members: np.ndarray  # an empty slot holds the number of members
    amounts: np.ndarray  # of the unit member in the unit pixel
    shades: np.ndarray  # how much darker than the rest of the pixel the member is
    gains: np.ndarray  # the cover times brightness that a unit of amount stands for; 0 if the slot is empty
    spreads: np.ndarray  # the deviation of the error that a unit of amount brings
    distances: np.ndarray  # (slot, slot): between members, and on the diagonal from the pixel
    classes: np.ndarray  # the set, as bits
    size: np.ndarray  # the slots that are taken
    log_prior: np.ndarray  # of the set and the size, with the amounts' change of variables
    log_ratio: np.ndarray  # of the posterior density of the amounts to the density that proposes them
    brightness: np.ndarray
    misfit: np.ndarray  # the squared residual, over the variance of the error at unit scale
    rows: np.ndarray


class Conditions(NamedTuple):
    """What every pixel's amounts are drawn under."""

    variance: float  # the scale of the error
    log_brightness: float
    log_brightness_sd: float
    log_shade_sd: float
    freedom: float  # of the error's Student's t
    dimensions: float  # how many independent ones the error counts as


class Work(NamedTuple):
    """What stays the same in a block's moves, and room for them."""

    floor: np.ndarray  # the error's variance where a pixel has no amounts, at unit scale
    usual: np.ndarray  # a variance of the error for the proposal to assume
    factor: np.ndarray  # (slot, slot): the Cholesky factor, with the reciprocals of its diagonal
    solved: np.ndarray
    scratch: np.ndarray
    uniforms: np.ndarray
    flat_uniforms: np.ndarray  # the same, as `streams` fills them
    odds: np.ndarray  # the log of a move's Metropolis ratio
    bits: np.ndarray


@vectorised
def new_mixtures(slots: int) -> Mixtures:
    end = slots * (slots + 5)
    rows = block_rows(end + 6)
    by_slot = rows[:end].reshape(slots + 5, slots, BLOCK)
    return Mixtures(
        by_slot[0], by_slot[1], by_slot[2], by_slot[3], by_slot[4], by_slot[5:],
        rows[end], rows[end + 1], rows[end + 2], rows[end + 3], rows[end + 4], rows[end + 5], rows,
    )  # fmt: skip


@vectorised
def new_work(slots: int) -> Work:
    factor = block_rows(slots * slots).reshape(slots, slots, BLOCK)
    rows, uniforms = block_rows(4), block_rows(max(slots + slots % 2, _UNIFORMS_FOR_A_MEMBER))
    return Work(
        floor=rows[0],
        usual=rows[1],
        factor=factor,
        solved=block_rows(slots),
        scratch=block_rows(4),
        uniforms=uniforms,
        flat_uniforms=uniforms.reshape(uniforms.size),
        odds=rows[2],
        bits=rows[3].view(np.uint32),
    )


@inlined
def _factorise(mixtures: Mixtures, conditions: Conditions, work: Work) -> None:
    """The normal that approximates the amounts' posterior. Leaves its deviation's factor in `scratch[0]`."""
    gains, distances, factor, solved = mixtures.gains, mixtures.distances, work.factor, work.solved
    usual, left = work.usual, work.scratch[0]
    centre = np.exp(conditions.log_brightness)
    tie, ridge = f32((centre * conditions.log_brightness_sd) ** -2), f32((centre * _AMOUNT_SD) ** -2)
    pull, half = f32(centre) * (tie + HALF * ridge), f32(centre / 2)
    for p in range(BLOCK):
        left[p] = ONE + usual[p] * tie * f32(centre * centre)
    for i in range(len(gains)):
        for j in range(i):
            for p in range(BLOCK):
                both = gains[i, p] * gains[j, p]
                factor[i, j, p] = (
                    ONE - HALF * distances[i, j, p] + usual[p] * tie * both if both > ZERO else ZERO
                )
            for k in range(j):
                for p in range(BLOCK):
                    factor[i, j, p] -= factor[i, k, p] * factor[j, k, p]
            for p in range(BLOCK):
                factor[i, j, p] *= factor[j, j, p]
        for p in range(BLOCK):
            gain = gains[i, p]
            factor[i, i, p] = ONE + usual[p] * (tie + ridge) * gain * gain
            solved[i, p] = ONE - HALF * distances[i, i, p] + usual[p] * pull * gain if gain > ZERO else ZERO
        for k in range(i):
            for p in range(BLOCK):
                factor[i, i, p] -= factor[i, k, p] * factor[i, k, p]
            for p in range(BLOCK):
                solved[i, p] -= factor[i, k, p] * solved[k, p]
        for p in range(BLOCK):
            factor[i, i, p] = ONE / np.sqrt(max(factor[i, i, p], _LEAST_PIVOT))
        for p in range(BLOCK):
            solved[i, p] *= factor[i, i, p]
        for p in range(BLOCK):
            left[p] += usual[p] * ridge * half * half * f32(gains[i, p] > ZERO) - solved[i, p] * solved[i, p]
    # Under Student's t, a poor fit widens the posterior.
    freedom, share = f32(conditions.freedom), f32(1 / (conditions.freedom + conditions.dimensions - 2))
    for p in range(BLOCK):
        left[p] = _LOGISTIC_SCALE * np.sqrt((freedom * usual[p] + max(left[p], ZERO)) * share)


@inlined
def _lay_slot(slot: int, mixtures: Mixtures, work: Work) -> None:
    """A slot's logistic, given the later slots' amounts: its scale, and its mean in units of that."""
    deviation, scale, height = work.scratch[0], work.scratch[1], work.scratch[2]
    for p in range(BLOCK):
        height[p] = work.solved[slot, p]
    for later in range(slot + 1, len(mixtures.amounts)):
        for p in range(BLOCK):
            height[p] -= work.factor[later, slot, p] * mixtures.amounts[later, p]
    for p in range(BLOCK):
        height[p] = max(height[p] / deviation[p], _DEEPEST)
    for p in range(BLOCK):
        scale[p] = deviation[p] * work.factor[slot, slot, p]


@inlined
def _add_posterior(mixtures: Mixtures, conditions: Conditions, work: Work) -> None:
    """Add the log of the amounts' prior density and of the likelihood to `log_ratio`."""
    amounts, distances, brightness, misfit = (
        mixtures.amounts,
        mixtures.distances,
        mixtures.brightness,
        mixtures.misfit,
    )
    total, spread, density = work.scratch[0], work.scratch[1], work.scratch[2]
    for p in range(BLOCK):
        total[p] = spread[p] = ZERO
    for p in range(BLOCK):
        brightness[p], misfit[p] = TINY, ZERO
    for i in range(len(amounts)):
        for p in range(BLOCK):
            total[p] += amounts[i, p]
        for p in range(BLOCK):
            spread[p] += amounts[i, p] * mixtures.spreads[i, p]
        for p in range(BLOCK):
            brightness[p] += amounts[i, p] * mixtures.gains[i, p]
        for p in range(BLOCK):
            misfit[p] += amounts[i, p] * distances[i, i, p]
        for j in range(i):
            for p in range(BLOCK):
                misfit[p] -= amounts[i, p] * amounts[j, p] * distances[i, j, p]
    freedom, variance = f32(conditions.freedom), f32(conditions.variance)
    for p in range(BLOCK):
        spread[p] = work.floor[p] + spread[p] * spread[p]
    for p in range(BLOCK):
        misfit[p] = max(misfit[p] + (ONE - total[p]) * (ONE - total[p]), ZERO) / spread[p]
    centre, precision = f32(conditions.log_brightness), f32(0.5 / conditions.log_brightness_sd**2)
    half = f32(conditions.dimensions / 2)
    for p in range(BLOCK):
        level = log(brightness[p])
        density[p] = -mixtures.size[p] * level - precision * (level - centre) * (level - centre)
    for p in range(BLOCK):
        density[p] -= half * rough_log(spread[p]) + (half + HALF * freedom) * rough_log(
            freedom * variance + misfit[p]
        )
    for p in range(BLOCK):
        mixtures.log_ratio[p] += density[p]


@inlined
def propose_amounts(mixtures: Mixtures, conditions: Conditions, work: Work) -> None:
    """Draw positive amounts for the members, whatever they held, from `work.uniforms`; and weigh them."""
    _factorise(mixtures, conditions, work)
    scale, height, beyond = work.scratch[1], work.scratch[2], work.scratch[3]
    amounts, gains, log_ratio, uniforms = mixtures.amounts, mixtures.gains, mixtures.log_ratio, work.uniforms
    for p in range(BLOCK):
        log_ratio[p] = ONE
    for slot in range(len(amounts) - 1, -1, -1):
        _lay_slot(slot, mixtures, work)
        for p in range(BLOCK):
            beyond[p] = uniforms[slot, p] / (ONE + exp(-height[p]))
        for p in range(BLOCK):
            height[p] += log((ONE - beyond[p]) / beyond[p])
        for p in range(BLOCK):
            amounts[slot, p] = max(scale[p] * height[p], TINY) * f32(gains[slot, p] > ZERO)
        for p in range(BLOCK):
            beyond[p] = uniforms[slot, p] * (ONE - beyond[p]) / scale[p]
        for p in range(BLOCK):
            density = beyond[p]
            log_ratio[p] *= density if gains[slot, p] > ZERO else ONE
    for p in range(BLOCK):
        log_ratio[p] = -rough_log(log_ratio[p])
    _add_posterior(mixtures, conditions, work)


@inlined
def weigh_amounts(mixtures: Mixtures, conditions: Conditions, work: Work) -> None:
    """Weigh the amounts that the mixtures hold, as if `propose_amounts` had drawn them."""
    _factorise(mixtures, conditions, work)
    scale, height, log_ratio = work.scratch[1], work.scratch[2], mixtures.log_ratio
    for p in range(BLOCK):
        log_ratio[p] = ZERO
    for slot in range(len(mixtures.amounts)):
        _lay_slot(slot, mixtures, work)
        for p in range(BLOCK):
            apart = abs(mixtures.amounts[slot, p] / scale[p] - height[p])
            tail = ONE + exp(-apart)
            rarity = apart + rough_log(scale[p] * tail * tail / (ONE + exp(-height[p])))
            log_ratio[p] += rarity if mixtures.gains[slot, p] > ZERO else ZERO
    _add_posterior(mixtures, conditions, work)
