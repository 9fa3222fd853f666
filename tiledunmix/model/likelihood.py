"""The likelihood of the global parameters with the abundances integrated out, to rank rival modes."""

import math

import numpy as np

from .layout import BRIGHTNESS_SD, CONCENTRATION, NOISE, split_parameters
from .sampler import Sampler
from .sets import normalisers_by_size, set_densities

_MOST_SETS = 256
# A set whose unconstrained fit is this far below a pixel's best so far adds nothing to its sum.
_NEGLIGIBLE = 12.0


def _log_mass_on_set(
    endmembers: np.ndarray,
    points: np.ndarray,
    precisions: np.ndarray,
    tie: float,
    sparsity: float,
    best: np.ndarray,
) -> np.ndarray:
    """For each pixel, log of the integral over b > 0 of the likelihood times the prior's kernel.

    The Gaussian part is exact. The chance that b > 0 is a product of one-dimensional conditionals, each
    given the truncated moments of those before it (Mendell and Elston's approximation).
    """
    from scipy.special import log_ndtr

    size = len(endmembers)
    gram = endmembers @ endmembers.T
    inverse = np.linalg.inv(gram + 1e-10 * np.trace(gram) * np.eye(size))
    fitted = inverse @ endmembers @ points
    along, slack = inverse.sum(axis=1), inverse.sum()
    excess = fitted.sum(axis=0) - 1
    shrink = 1 / (precisions / tie + slack)
    total = -0.5 * precisions * (((points - endmembers.T @ fitted) ** 2).sum(axis=0) + shrink * excess**2)
    total += 0.5 * (np.linalg.slogdet(inverse)[1] + size * np.log(2 * np.pi / precisions))
    total += 0.5 * np.log(shrink * precisions / tie)

    matters = total > best - _NEGLIGIBLE
    mean = (fitted - along[:, None] * shrink * excess)[:, matters]
    covariance = (inverse[..., None] - np.outer(along, along)[..., None] * shrink[matters]) / precisions[
        matters
    ]
    chance = np.zeros(mean.shape[1])
    for _ in range(size):
        deviation = np.sqrt(np.maximum(covariance[0, 0], 1e-30))
        height = np.maximum(mean[0] / deviation, -1e3)
        inside = log_ndtr(height)
        chance += inside
        column = covariance[1:, 0] / deviation
        hazard = np.exp(-0.5 * height**2 - 0.5 * math.log(2 * math.pi) - inside)
        shrinkage, middle = np.clip(hazard * (hazard + height), 0, 1), np.maximum(height + hazard, 1e-3)
        # The mean of b^-sparsity, exact for a narrow normal and for an exponential.
        chance += math.lgamma(1 - sparsity) * np.minimum((1 - shrinkage) / middle**2, 1)
        chance -= sparsity * np.log(middle * deviation)
        mean = mean[1:] + column * hazard
        covariance = covariance[1:, 1:] - column[:, None] * column * shrinkage
    total[matters] += chance
    return np.where(matters, total, -np.inf)


def log_likelihoods(
    sampler: Sampler, projected: np.ndarray, parameters: np.ndarray, sets: np.ndarray
) -> np.ndarray:
    """Each pixel's log-likelihood. `sets` lists, as bits, the sets of materials worth summing over."""
    count, dimensions = sampler.prior.mean.shape
    endmembers, _, set_weights = split_parameters(np.array(parameters), count, dimensions)
    points = projected[:dimensions].astype(np.float64)
    precisions = projected[-1].astype(np.float64) / parameters[NOISE] ** 2
    total = np.full(points.shape[1], -np.inf)
    if sampler.prior.scaled:
        deviation = parameters[BRIGHTNESS_SD]
        normalisers = normalisers_by_size(deviation, parameters[CONCENTRATION], count)
        densities, sparsity = set_densities(set_weights, normalisers), 1 - parameters[CONCENTRATION]
        sizes = np.bitwise_count(np.arange(densities.size))
        densities /= densities @ normalisers[sizes]
        for members in sets[:_MOST_SETS]:
            present = (members >> np.arange(count)) & 1 == 1
            level = math.log(densities[members])
            mass = _log_mass_on_set(
                endmembers[present], points, precisions, deviation**-2, sparsity, total - level
            )
            total = np.logaddexp(total, mass + level)
    else:
        # The simplex is a set whose brightness is tied fast. A constant coordinate keeps its Gram regular.
        lift, deviation = np.abs(endmembers).max(), 1e-3 * parameters[NOISE] / np.abs(endmembers).max()
        lifted = np.hstack([endmembers, np.full((count, 1), lift)])
        points = np.vstack([points, np.full(points.shape[1], lift)])
        total = _log_mass_on_set(lifted, points, precisions, deviation**-2, 0.0, total)
        total -= math.log(normalisers_by_size(deviation, 1.0, count)[count])
        off = sampler.prior.off_dimensions
        total += 0.5 * (off * np.log(precisions / (2 * np.pi)) - (off > 0) * precisions * projected[-2])
    return total + 0.5 * dimensions * np.log(precisions / (2 * np.pi))
