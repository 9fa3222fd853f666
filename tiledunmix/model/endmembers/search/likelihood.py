"""The likelihood of the global parameters with the abundances integrated out, to rank rival modes."""

import math

import numpy as np

from tiledunmix.model.endmembers.sampler import EndmemberSampler
from tiledunmix.model.endmembers.sets import normalisers_by_size, set_densities
from tiledunmix.model.subspace.axes import PixelRows

# Of the simulation, for each pixel. Thousands of pixels average its error out.
_POINTS = 4
# A later bound may be missed by an unlucky point, which must not sink the whole mode: deviations counted.
_WORST_MISS = 5


def _log_positive_mass(
    mean: np.ndarray, covariance: np.ndarray, sparsity: float, pixels: np.ndarray
) -> np.ndarray:
    """Log of the Gaussian's integral of prod(b)^-sparsity over b > 0, by the GHK simulator.

    Closed approximations overrate thin simplices, and would reward two copies of one material. Every mode
    gets the same lattice of points for a pixel, so that little of the simulation's error reaches the ranking.
    """
    from scipy.special import log_ndtr, logsumexp, ndtri_exp

    # The tightest bound first, as Genz advises: the later ones then seldom bind.
    order = np.argsort(mean / np.sqrt(np.maximum(np.einsum("iip->ip", covariance), 1e-30)), axis=0)
    covariance = covariance[order[:, None], order, np.arange(pixels.size)]
    mean = np.repeat(np.take_along_axis(mean, order, axis=0)[:, None], _POINTS, axis=1)
    total = np.zeros(mean.shape[1:])
    for step in range(len(mean)):
        deviation = np.sqrt(np.maximum(covariance[0, 0], 1e-30))
        height = np.maximum(mean[0] / deviation, -_WORST_MISS if step else -1e3)
        inside = log_ndtr(height)
        hazard = np.exp(-0.5 * height**2 - 0.5 * math.log(2 * math.pi) - inside)
        middle = np.maximum(height + hazard, 1e-3)
        # The mean of b^-sparsity, exact for a narrow normal and for an exponential.
        skew = np.clip((1 - hazard * middle) / middle**2, 0, 1)
        total += inside + skew * math.lgamma(1 - sparsity) - sparsity * np.log(middle * deviation)
        if len(mean) > 1:
            uniform = (
                np.arange(_POINTS)[:, None] * (2 * step + 1) / _POINTS + pixels * math.sqrt(step + 2.5)
            ) % 1
            column = covariance[1:, 0] / deviation
            mean = mean[1:] - column[:, None] * ndtri_exp(inside + np.log(np.clip(uniform, 1e-9, 1 - 1e-9)))
            covariance = covariance[1:, 1:] - column[:, None] * column
    return logsumexp(total, axis=0) - math.log(_POINTS)


def _log_masses(
    endmembers: np.ndarray,
    sets: np.ndarray,
    pixels: np.ndarray,
    data: np.ndarray,
    tie: float,
    sparsity: float,
) -> np.ndarray:
    """For pairs of a pixel and a set, log of the integral of likelihood times unnormalised prior.

    `sets` has a row of material indices for each pair. `data` has a column per pixel: z, then its precision.
    """
    points, precisions, size = data[:-1, pixels].T, data[-1, pixels], sets.shape[1]
    distinct, which = np.unique(sets, axis=0, return_inverse=True)
    gram = endmembers @ endmembers.T
    inverses = np.linalg.inv(
        gram[distinct[:, :, None], distinct[:, None]] + 1e-11 * gram.max() * np.eye(size)
    )
    inverse, spectra = inverses[which], endmembers[sets]
    fitted = np.einsum("pij,pj->pi", inverse, np.einsum("pjk,pk->pj", spectra, points))
    misfit = ((points - np.einsum("pj,pjk->pk", fitted, spectra)) ** 2).sum(axis=1)
    # The brightness term is one more observation, so it is a rank-one update of the plain fit.
    along, excess = inverse.sum(axis=2).T, fitted.sum(axis=1) - 1
    shrink = 1 / (precisions / tie + along.sum(axis=0))
    total = np.linalg.slogdet(inverses)[1][which] + size * np.log(2 * np.pi / precisions)
    total += np.log(shrink * precisions / tie) - precisions * (misfit + shrink * excess**2)
    covariance = (inverse.transpose(1, 2, 0) - along[:, None] * along * shrink) / precisions
    return total / 2 + _log_positive_mass(fitted.T - along * shrink * excess, covariance, sparsity, pixels)


def log_likelihoods(
    sampler: EndmemberSampler, projected: np.ndarray, parameters: np.ndarray, visited: np.ndarray
) -> np.ndarray:
    """Each pixel's log-likelihood, summed over the sets it was seen in: `visited` is (draw, pixel) bits."""
    count, dimensions = sampler.prior.mean.shape
    named, (coordinates, rho, weights) = sampler.named(np.array(parameters)), PixelRows.of(projected)
    endmembers, precisions = named.endmembers, weights.astype(np.float64) / named.noise**2
    data = np.vstack([coordinates, precisions])
    off = sampler.prior.off_dimensions
    constant = 0.5 * ((dimensions + off) * np.log(precisions / (2 * np.pi)) - (off > 0) * precisions * rho)
    if not sampler.prior.scaled:
        # The simplex is a set whose brightness is tied fast. A constant coordinate keeps its Gram regular.
        lift = np.abs(endmembers).max()
        deviation, pixels = 1e-3 * named.noise / lift, np.arange(len(precisions))
        lifted, data = np.insert(endmembers, 0, lift, axis=1), np.insert(data, 0, lift, axis=0)
        masses = _log_masses(
            lifted, np.tile(np.arange(count), (pixels.size, 1)), pixels, data, deviation**-2, 0.0
        )
        return constant + masses - math.log(normalisers_by_size(deviation, 1.0, count)[count])

    deviation, concentration = named.brightness_sd, named.concentration
    normalisers = normalisers_by_size(deviation, concentration, count)
    densities = set_densities(named.set_weights, normalisers)
    densities /= densities @ normalisers[np.bitwise_count(np.arange(densities.size))]
    pixels, members = np.divmod(np.unique(np.arange(len(precisions)) << count | visited), 1 << count)
    sizes = np.bitwise_count(members)
    total = np.full(len(precisions), -np.inf)
    for size in np.unique(sizes[sizes > 0]):
        pairs = sizes == size
        sets = np.nonzero(members[pairs, None] >> np.arange(count) & 1)[1].reshape(-1, size)
        masses = _log_masses(endmembers, sets, pixels[pairs], data, deviation**-2, 1 - concentration)
        np.logaddexp.at(total, pixels[pairs], masses + np.log(densities[members[pairs]]))
    return constant + total
