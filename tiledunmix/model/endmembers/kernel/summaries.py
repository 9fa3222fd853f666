"""Running summaries of each pixel's abundances, and the maps that follow from them. No draw is kept.

An abundance's posterior is a mass at 0 (absent), a mass at 1 (pure) and a part between. A tile keeps the
counts of the three, and the mean and squared deviations of the part between.
"""

import math
from functools import cache

import numpy as np

from tiledunmix.model.arithmetic.compiled import BLOCK, inlined, scalar

f32 = np.float32
# Groups of a row per material, after the amounts. The last two rows hold the brightness and the count.
MEAN, SQUARES, BETWEEN, PURE = 1, 2, 3, 4
TAIL = 0.05
_TABLE_SIZE = 128


def state_rows(materials: int) -> int:
    return 5 * materials + 2


@inlined
def accumulate(
    state: np.ndarray, amounts: np.ndarray, excess: np.ndarray, members: np.ndarray, scaled: bool
) -> None:
    """Add a block's draw to its rows of the state, by Welford's update."""
    materials = amounts.shape[0]
    brightness, kept = state[5 * materials], state[5 * materials + 1]
    for p in range(BLOCK):
        kept[p] += f32(1)
        brightness[p] += (excess[p] + f32(1) - brightness[p]) / kept[p]
    for material in range(materials):
        bit = np.uint32(1 << material)
        mean, squares = MEAN * materials + material, SQUARES * materials + material
        between, pure = BETWEEN * materials + material, PURE * materials + material
        for p in range(BLOCK):
            state[pure, p] += f32(scaled & (members[p] == bit))
        for p in range(BLOCK):
            counted = f32((not scaled) | ((members[p] != bit) & (amounts[material, p] > f32(0))))
            count = state[between, p] + counted
            step = (amounts[material, p] / max(excess[p] + f32(1), f32(1e-12)) - state[mean, p]) * counted
            shift = step / max(count, f32(1))
            state[between, p] = count
            state[mean, p] += shift
            state[squares, p] += step * (step - shift)


@cache
def _standard_quantiles() -> np.ndarray:
    """(quantile - mean) / deviation for a normal cut at zero, by deviation / mean and by probability.

    The first row is the plain normal and the last the exponential. Probabilities are spaced as sin^2,
    which is fine where the tails bend.
    """
    from scipy.special import log_ndtr, ndtri_exp

    cuts = np.concatenate([-np.geomspace(2000, 4, 200), np.linspace(-3.99, 30, 2000)])
    hazards = np.exp(-(cuts**2) / 2 - math.log(2 * math.pi) / 2 - log_ndtr(-cuts))
    deviations = np.sqrt(1 + cuts * hazards - hazards**2)
    wanted = np.linspace(0, 1, _TABLE_SIZE + 1)
    cut, hazard, deviation = (
        np.interp(wanted, deviations / (hazards - cuts), column)[:, None]
        for column in (cuts, hazards, deviations)
    )
    probabilities = np.clip(np.sin(wanted * np.pi / 2) ** 2, 1e-4, 1 - 1e-4)
    return (-ndtri_exp(log_ndtr(-cut) + np.log1p(-probabilities)) - hazard) / deviation


@scalar
def _quantile(
    table: np.ndarray, level: float, absent: float, between: float, mean: float, deviation: float
) -> float:
    """The part between is taken as the normal, cut at its nearer bound, that has its mean and deviation."""
    if level <= absent:
        return 0.0
    if level >= absent + between:
        return 1.0
    probability, sign = (level - absent) / between, 1.0
    if mean > 0.5:
        probability, sign = 1 - probability, -1.0
    row = int(min(deviation / max(min(mean, 1 - mean), 1e-30), 1.0) * _TABLE_SIZE + 0.5)
    place = math.asin(math.sqrt(probability)) * (2 / math.pi) * _TABLE_SIZE
    column = min(int(place), _TABLE_SIZE - 1)
    standard = table[row, column] + (place - column) * (table[row, column + 1] - table[row, column])
    return min(max(mean + sign * standard * deviation, 0.0), 1.0)


@scalar
def _summarise(state: np.ndarray, table: np.ndarray, edge_variance: np.ndarray, maps: np.ndarray) -> None:
    materials = maps.shape[1]
    means, presence = np.empty(materials), np.empty(materials)
    for pixel in range(maps.shape[2]):
        block, lane = pixel // BLOCK, pixel % BLOCK
        kept = float(state[block, 5 * materials + 1, lane])
        for r in range(materials):
            between, pure = (
                state[block, BETWEEN * materials + r, lane],
                state[block, PURE * materials + r, lane],
            )
            means[r] = min((between * float(state[block, MEAN * materials + r, lane]) + pure) / kept, 1.0)
            presence[r] = (between + pure) / kept
        for r in range(materials):
            count, middle = (
                float(state[block, BETWEEN * materials + r, lane]),
                state[block, MEAN * materials + r, lane],
            )
            between, absent, mean = count / kept, 1 - presence[r], means[r]
            variance = state[block, SQUARES * materials + r, lane] / max(count - 1, 1.0)
            # A few hundred sweeps hardly move the endmembers, so their own uncertainty is added here:
            # one that slides along an edge trades abundance between that edge's two materials,
            # and one that grows loses abundance to all the others.
            slide = edge_variance[r, r] * (middle * (1 - middle)) ** 2
            for other in range(materials):
                if other != r:
                    slide += edge_variance[r, other] * middle**2 * presence[other]
                    slide += edge_variance[other, r] * means[other] ** 2
                    slide += edge_variance[other, other] * (middle * means[other]) ** 2
            variance += min(slide, min(middle, 1 - middle) ** 2)
            total = absent * mean**2 + between * (variance + (middle - mean) ** 2)
            total += max(presence[r] - between, 0.0) * (1 - mean) ** 2
            deviation = math.sqrt(variance)
            maps[0, r, pixel], maps[1, r, pixel], maps[4, r, pixel] = mean, math.sqrt(total), presence[r]
            maps[2, r, pixel] = _quantile(table, TAIL, absent, between, middle, deviation)
            maps[3, r, pixel] = _quantile(table, 1 - TAIL, absent, between, middle, deviation)


def summary_maps(state: np.ndarray, edge_variance: np.ndarray, pixels: int) -> dict[str, np.ndarray]:
    materials = len(edge_variance)
    maps = np.empty((5, materials, pixels), np.float32)
    _summarise(state, _standard_quantiles(), edge_variance, maps)
    names = ("abundance", "abundance_sd", "abundance_lower", "abundance_upper", "presence")
    return dict(zip(names, maps, strict=True), brightness=state[:, 5 * materials].ravel()[:pixels])
