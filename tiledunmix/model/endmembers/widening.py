"""Giving single draws the spread that the maps take from the endmembers' own uncertainty."""

from itertools import combinations

import numpy as np

# A beta distribution needs some concentration. At this, a trade is all but all or nothing.
_LEAST_CONCENTRATION = 0.05


def widened(draws: np.ndarray, edge_variance: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(draw, endmember, pixel), after each two materials that are present have traded some abundance.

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
