"""Running summaries of each pixel's abundances, and the maps that follow from them. No draw is kept.

An abundance's posterior is a mass at 0 (absent), a mass at 1 (pure) and a part between. A tile keeps the
counts of the three, and the mean and squared deviations of the part between.
"""

import math
from functools import cache

import numpy as np

from tiledunmix.model.arithmetic.compiled import BLOCK, inlined, vectorised
from tiledunmix.model.arithmetic.interval import TINY
from tiledunmix.model.arithmetic.rows import Rows, filled, maximum, minimum, numbers_at, rows_at, sqrt, where

f32 = np.float32
# Groups of a row per material, after the amounts. The last two rows hold the brightness and the count.
MEAN, SQUARES, BETWEEN, PURE, _GROUPS = 1, 2, 3, 4, 5
TAIL = 0.05
# This share of pixels hides other materials, in exponential amounts. Their deviation follows from that.
IMPURE_SHARE = 0.15
IMPURITY_SD = math.sqrt(2 * IMPURE_SHARE) / math.log(IMPURE_SHARE / TAIL)
_MAPS = ("abundance", "abundance_sd", "presence", "abundance_lower", "abundance_upper")
_ABUNDANCE, _DEVIATION, _PRESENCE, _LOWER = range(4)
# Steps along each side of the table of quantiles. Its error is then far below the Monte Carlo error.
_TABLE_SIZE = 128
# Quantiles nearer to 0 or 1 than this are taken here, where they are still finite.
_FARTHEST_TAIL = 1e-4


def state_rows(materials: int) -> int:
    return _GROUPS * materials + 2


@inlined
def accumulate(state: Rows, amounts: Rows, members: Rows, materials: int, scaled: bool) -> None:
    """Add a block's draw to its rows of the state, by Welford's update.

    `members` is the sum of 2^material over those present.
    """
    brightness, kept = state + _GROUPS * materials, state + _GROUPS * materials + 1
    # Added afresh: the moves keep the sum less one, in which float32 loses all of a near-black pixel.
    whole = filled(0)
    for material in range(materials):
        whole += amounts[material]
    kept[0] += 1
    brightness[0] += (whole - brightness[0]) / kept[0]
    share = 1 / whole
    for material in range(materials):
        own, counted = state + material, filled(1)
        if scaled:
            present = where(amounts[material] > 0, 1, 0)
            pure = where(members[0] > 1 << material, 0, present)
            own[PURE * materials] += pure
            counted = present - pure
        own[BETWEEN * materials] += counted
        step = (amounts[material] * share - own[MEAN * materials]) * counted
        shift = step / maximum(own[BETWEEN * materials], 1)
        own[MEAN * materials] += shift
        own[SQUARES * materials] += step * (step - shift)


@cache
def _standard_quantiles() -> np.ndarray:
    """(quantile - mean) / deviation for a normal cut at zero, by deviation / mean and by probability.

    The first row is the plain normal and the last the exponential. Columns are even in
    sqrt(p) / (sqrt(p) + sqrt(1 - p)), which is fine where the tails bend; the last is there twice.
    """
    from scipy.special import log_ndtr, ndtri_exp

    # The cut, in deviations above the normal's mean: from far too low to matter, to far out in its tail.
    cuts = np.concatenate([-np.geomspace(2000, 4, 200), np.linspace(-3.99, 30, 2000)])
    hazards = np.exp(-(cuts**2) / 2 - math.log(2 * math.pi) / 2 - log_ndtr(-cuts))
    deviations = np.sqrt(1 + cuts * hazards - hazards**2)
    wanted = np.linspace(0, 1, _TABLE_SIZE + 1)
    cut, hazard, deviation = (
        np.interp(wanted, deviations / (hazards - cuts), column)[:, None]
        for column in (cuts, hazards, deviations)
    )
    places = np.append(wanted, 1)
    probabilities = np.clip(places**2 / (places**2 + (1 - places) ** 2), _FARTHEST_TAIL, 1 - _FARTHEST_TAIL)
    return ((-ndtri_exp(log_ndtr(-cut) + np.log1p(-probabilities)) - hazard) / deviation).astype(f32)


@inlined
def _find_quantile(table: np.ndarray, level: float, middle: Rows, scratch: Rows, quantile: Rows) -> None:
    """The part between is taken as the normal, cut at its nearer bound, that has its mean and deviation."""
    absent, between, deviation, row, place = scratch, scratch + 1, scratch + 2, scratch + 3, quantile
    probability = minimum(maximum((level - absent[0]) / maximum(between[0], TINY), 0), 1)
    probability = where(middle[0] > 0.5, 1 - probability, probability)
    place[0] = _TABLE_SIZE * sqrt(probability) / (sqrt(probability) + sqrt(1 - probability))
    nearest = maximum(minimum(middle[0], 1 - middle[0]), TINY)
    row[0] = minimum(deviation[0] / nearest, 1) * _TABLE_SIZE + 0.5
    places, rows, standard = numbers_at(place, 0), numbers_at(row, 0), numbers_at(table, 0)
    for p in range(BLOCK):
        column = np.int32(places[p])
        cell = np.int32(rows[p]) * (_TABLE_SIZE + 2) + column
        places[p] = standard[cell] + (places[p] - f32(column)) * (standard[cell + 1] - standard[cell])
    inside = middle[0] + where(middle[0] > 0.5, -1, 1) * place[0] * deviation[0]
    inside = where(absent[0] + between[0] > level, minimum(maximum(inside, 0), 1), 1)
    quantile[0] = where(absent[0] >= level, 0, inside)


@vectorised
def summarise_blocks(
    state: np.ndarray,
    table: np.ndarray,
    edge_variance: np.ndarray,
    impurity: np.float32,
    scratch: np.ndarray,
    maps: np.ndarray,
) -> None:
    blocks, materials = state.shape[0], len(edge_variance)
    absent, between, deviation = rows_at(scratch, 0), rows_at(scratch, BLOCK), rows_at(scratch, 2 * BLOCK)
    for number in range(blocks):
        held, out = rows_at(state, 0) + number * state.shape[1], rows_at(maps, 0) + number
        kept, layer = held + _GROUPS * materials + 1, materials * blocks
        means, presence = out + _ABUNDANCE * layer, out + _PRESENCE * layer
        for r in range(materials):
            count, pure = held[BETWEEN * materials + r], held[PURE * materials + r]
            means[r * blocks] = minimum((count * held[MEAN * materials + r] + pure) / kept[0], 1)
            presence[r * blocks] = (count + pure) / kept[0]
        for r in range(materials):
            own, middle = r * blocks, held + MEAN * materials + r
            # A few hundred sweeps hardly move the endmembers, so their own uncertainty is added here:
            # one that slides along an edge trades abundance between that edge's two materials,
            # and one that grows loses abundance to all the others.
            slide, by_middle = filled(0), edge_variance[r, r] * (1 - middle[0]) * (1 - middle[0])
            for other in range(materials):
                if other != r:
                    squared = means[other * blocks] * means[other * blocks]
                    slide += edge_variance[other, r] * squared
                    by_middle += edge_variance[r, other] * presence[other * blocks]
                    by_middle += edge_variance[other, other] * squared
            nearest, count = minimum(middle[0], 1 - middle[0]), held[BETWEEN * materials + r]
            variance = maximum(held[SQUARES * materials + r], 0) / maximum(count, 1)
            added = minimum(slide + by_middle * middle[0] * middle[0], nearest * nearest)
            added += variance / maximum(count - 1, 1)
            # A draw a is spread by a share of a (1 - a), which keeps it a fraction. On average that is less
            # than at the mean, by the draws' own variance.
            room = maximum(middle[0] * (1 - middle[0]), TINY)
            variance += minimum(added / room, 1) * (room - variance)
            absent[0], between[0], deviation[0] = (
                1 - presence[own],
                count / kept[0],
                sqrt(maximum(variance, 0)),
            )
            apart, to_pure = middle[0] - means[own], 1 - means[own]
            variance = absent[0] * means[own] * means[own] + between[0] * (variance + apart * apart)
            variance += held[PURE * materials + r] / kept[0] * to_pure * to_pure
            # Whatever the draws say, a share of the pixel may be something else.
            hidden = f32(IMPURITY_SD) * impurity * means[own]
            out[_DEVIATION * layer + own] = sqrt(minimum(maximum(variance, 0) + hidden * hidden, 0.25))
            for end in range(2):
                level = 1 - TAIL if end else TAIL
                _find_quantile(table, level, middle, absent, out + (_LOWER + end) * layer + own)
            lower, upper = out + _LOWER * layer + own, out + (_LOWER + 1) * layer + own
            lower[0] *= 1 - impurity
            upper[0] += (1 - upper[0]) * (impurity / f32(max(materials - 1, 1)))


def summary_maps(
    state: np.ndarray, edge_variance: np.ndarray, pixels: int, impurity: float = 0.0
) -> dict[str, np.ndarray]:
    """`impurity` is how far below 1 the interval of a pixel that looks pure begins."""
    materials = len(edge_variance)
    maps = np.empty((len(_MAPS), materials, len(state) * BLOCK), f32)
    table, scratch = _standard_quantiles(), np.empty(4 * BLOCK, f32)
    summarise_blocks(state, table, np.array(edge_variance, f32), f32(impurity), scratch, maps)
    brightness = state[:, _GROUPS * materials].ravel()[:pixels]
    return dict(zip(_MAPS, maps[..., :pixels], strict=True), brightness=brightness)
