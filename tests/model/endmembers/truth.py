"""Independent truth for the sampler's tests: quadrature, and Monte Carlo errors."""

import itertools

import numpy as np
from scipy import integrate, special

from tiledunmix.model.endmembers.state import Parameters, set_weight_count

# With a few hundred comparisons in all, chance alone exceeds this about once in 5,000 runs.
MOST_ERRORS = 5.0


def parameters_of(endmembers, noise=1.0, brightness_sd=0.1, concentration=1.0, set_weights=None):
    count = len(endmembers)
    weights = np.ones(set_weight_count(count)) if set_weights is None else np.array(set_weights, float)
    return Parameters(noise, brightness_sd, concentration, endmembers.copy(), np.ones(count), weights)


def copies(point, count, weight=1.0):
    """One pixel many times over: each copy is an independent chain."""
    return np.tile(np.array([*point, 0, weight], np.float32)[:, None], count)


def errors_apart(draws, expected):
    """Distance of the mean of independent draws (last axis) from `expected`, in standard errors."""
    error = draws.std(axis=-1, ddof=1) / np.sqrt(draws.shape[-1])
    # A rare event may not occur at all, and quadrature has its own error.
    one_event = np.where(draws.any(axis=-1), np.abs(draws).max(axis=-1), 1) / draws.shape[-1]
    error = np.sqrt(error**2 + one_event**2 + (2e-4 * expected) ** 2)
    return np.abs(draws.mean(axis=-1) - expected) / error


def _unit_nodes(count, concentration):
    """Nodes on (0, 1) that crowd at both ends, with their complements and weights (tanh-sinh)."""
    steps = np.linspace(-1, 1, count) * (3.2 if concentration < 1 else 2.6)
    inner = np.pi * np.sinh(steps)
    nodes, rest = special.expit(inner), special.expit(-inner)
    return nodes, rest, (steps[1] - steps[0]) * np.pi * np.cosh(steps) * nodes * rest


def simplex_rule(size, count, concentration=1.0):
    """Points (size, n) and weights that integrate against the Dirichlet density."""
    points, weights = np.ones((1, 1)), np.ones(1)
    nodes, rest, widths = _unit_nodes(count, concentration)
    for done in range(1, size):
        points = np.vstack([np.kron(points, nodes), np.tile(rest, points.shape[1])])
        weights = np.kron(weights, widths * nodes ** (done - 1))
    density = np.prod(points ** (concentration - 1), axis=0) / special.gamma(concentration) ** size
    return points, weights * density * special.gamma(size * concentration)


def paper_posterior(endmembers, point):
    """Abundances (material, n) and their posterior weights, at unit noise."""
    shares, weights = simplex_rule(len(endmembers), 900)
    log_likelihood = -0.5 * ((point[:, None] - endmembers.T @ shares) ** 2).sum(axis=0)
    weights = weights * np.exp(log_likelihood - log_likelihood.max())
    return shares, weights / weights.sum()


def brightness_density(order, deviation):
    def kernel(brightness):
        return brightness ** (order - 1) * np.exp(-0.5 * ((brightness - 1) / deviation) ** 2)

    total = integrate.quad(kernel, max(1 - 12 * deviation, 0), 1 + 12 * deviation, points=[1])[0]
    return lambda brightness: kernel(brightness) / total


def scaled_posterior(endmembers, point, weight, brightness_sd, concentration, set_weights):
    """Amounts (material, n) and their posterior weights, summed over all sets of materials."""
    count = len(endmembers)
    brightness = 1 + brightness_sd * np.linspace(-6, 6, 97)
    all_amounts, all_weights = [], []
    for size in range(1, count + 1):
        shares, weights = simplex_rule(size, 130, concentration)
        weights = np.kron(weights, brightness_density(size * concentration, brightness_sd)(brightness))
        for present in itertools.combinations(range(count), size):
            amounts = np.zeros((count, weights.size))
            amounts[list(present)] = np.kron(shares, brightness)
            misfit = ((point[:, None] - endmembers.T @ amounts) ** 2).sum(axis=0)
            all_amounts.append(amounts)
            all_weights.append(
                set_weights[sum(1 << r for r in present)] * weights * np.exp(-0.5 * weight * misfit)
            )
    weights = np.concatenate(all_weights)
    evidence = weights.sum() * (brightness[1] - brightness[0]) / np.sum(set_weights[1:])
    return (
        np.hstack(all_amounts),
        weights / weights.sum(),
        evidence * (weight / (2 * np.pi)) ** (len(point) / 2),
    )
