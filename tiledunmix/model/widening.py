"""What the draws cannot know: that the endmembers, or a library's members, are not quite the ground's.

`summaries` adds it to the maps. Here single draws get the same spread.
"""

import math
from itertools import combinations

import numpy as np

from tiledunmix.model.interface import Sampler
from tiledunmix.model.summaries import IMPURE_SHARE, TAIL

# A beta distribution needs some concentration. At this, a trade is all but all or nothing.
_LEAST_CONCENTRATION = 0.05
# Most of what a pure pixel seems to hold of the others is variation. This much of it may be real.
IMPURITY_PER_DEVIATION = 0.3


def impurity_for(edge_variance: np.ndarray) -> float:
    """For a sampler whose materials may pass for this much of each other."""
    return IMPURITY_PER_DEVIATION * float(np.sqrt(edge_variance.sum(axis=1).mean().clip(max=1)))


def widened(draws: np.ndarray, sampler: Sampler, rng: np.random.Generator) -> np.ndarray:
    """(draw, endmember, pixel), spread as that sampler's maps are."""
    draws = _traded(draws, sampler.edge_variance, rng)
    shape = len(draws), 1, draws.shape[2]
    hidden = rng.exponential(sampler.impurity / math.log(IMPURE_SHARE / TAIL), shape).clip(max=1)
    hidden *= rng.random(shape) < IMPURE_SHARE
    return (draws + hidden * ((1 - draws) / max(draws.shape[1] - 1, 1) - draws)).astype(draws.dtype)


def _traded(draws: np.ndarray, edge_variance: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """After each two materials that are present have traded some abundance.

    A trade has a mean of zero and the variance that `summaries` adds, so the draws stay fractions.
    """
    draws = draws.copy()
    for first, second in combinations(range(draws.shape[1]), 2):
        both = (draws[:, first] > 0) & (draws[:, second] > 0)
        one, other = (draws[:, material][both].astype(np.float64) for material in (first, second))
        variance = edge_variance[first, second] * one**2 + edge_variance[second, first] * other**2
        variance += (edge_variance[first, first] + edge_variance[second, second]) * (one * other) ** 2
        variance = np.minimum(variance, np.minimum(one, other) ** 2)
        concentration = np.maximum(one * other / (variance + np.finfo(float).tiny) - 1, _LEAST_CONCENTRATION)
        concentration = np.minimum(concentration, 1 / np.finfo(float).eps) / (one + other)
        share = rng.beta(one * concentration, other * concentration)
        draws[:, first][both], draws[:, second][both] = share * (one + other), (1 - share) * (one + other)
    return draws
