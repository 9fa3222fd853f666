"""Geweke's joint-distribution test of the whole sweep.

Redrawing the data between sweeps leaves the parameters distributed as their prior, if and only if every
conditional is right. Each chain starts from the prior, so chain means are independent and unbiased.
"""

import numpy as np
import pytest
from scipy import stats

from tests.model.endmembers.truth import MOST_ERRORS, parameters_of
from tiledunmix.model.arithmetic.compiled import BLOCK
from tiledunmix.model.arithmetic.streams import Key
from tiledunmix.model.endmembers.conditionals.faces import move_face
from tiledunmix.model.endmembers.conditionals.hamiltonian import draw_endmembers
from tiledunmix.model.endmembers.conditionals.parameters import draw_parameters
from tiledunmix.model.endmembers.conditionals.set_weights import draw_set_weights
from tiledunmix.model.endmembers.conditionals.sharp_faces import move_sharp_face
from tiledunmix.model.endmembers.kernel.sweep import Moves, sweep_pixels
from tiledunmix.model.endmembers.sets import set_densities
from tiledunmix.model.endmembers.state import Prior
from tiledunmix.model.subspace.axes import PixelRows

PIXELS, CHAINS, SWEEPS = 5, 200, 80
WEIGHTS = np.array([1, 0.5, 2, 1, 1.5])


def small_prior(scaled, fixed=0):
    mean = np.array([[4.0, 0.0, 1.0], [0.0, 4.0, 1.0], [1.0, 1.0, 3.0]])[:, : 2 + scaled].copy()
    return Prior(
        scaled=scaled,
        mean=mean,
        precision=np.linspace(0.5, 1.5, mean.size).reshape(mean.shape),
        free=np.arange(fixed, 3),
        walls=np.array([[1.0, 0.3, 0.0], [-0.2, 1.0, 0.4]])[:, : 2 + scaled].copy(),
        clearance=np.array([0.2, 0.9]),
        off_dimensions=0 if scaled else 3,
        noise_shape=4.0,
        noise_rate=2.0,
        least_noise=0.5,
        shape_ranges=np.array([[0.08, 0.3], [0.6, 1.0]]),
        imagined_pixels=0.7,
    )


def draw_until(draw, allowed):
    while not allowed(value := draw()):
        pass
    return value


def from_prior(prior, rng):
    endmembers = prior.mean.copy()
    for row in prior.free:
        endmembers[row] = draw_until(
            lambda row=row: rng.normal(prior.mean[row], prior.precision[row] ** -0.5),
            lambda point: (prior.walls @ point + prior.clearance >= 0).all(),
        )
    noise = draw_until(
        lambda: rng.gamma(prior.noise_shape, 1 / prior.noise_rate) ** -0.5, lambda s: s >= prior.least_noise
    )
    if not prior.scaled:
        return parameters_of(endmembers, noise), rng.dirichlet(np.ones(3), PIXELS).T
    deviation, concentration = np.exp(rng.uniform(*np.log(prior.shape_ranges).T))
    chances = np.r_[0, rng.dirichlet(np.full(7, 1 + prior.imagined_pixels * PIXELS / 7))]
    amounts = np.zeros((3, PIXELS))
    for pixel, members in enumerate(rng.choice(8, PIXELS, p=chances)):
        present = np.flatnonzero(members >> np.arange(3) & 1)
        # A gamma times a Gaussian bump, by rejection from the gamma's own power law.
        order, top = present.size * concentration, 1 + 6 * deviation
        brightness = draw_until(
            lambda order=order, top=top: top * rng.random() ** (1 / order),
            lambda s: rng.random() < np.exp(-0.5 * ((s - 1) / deviation) ** 2),
        )
        amounts[present, pixel] = brightness * rng.dirichlet(np.full(present.size, concentration))
    return parameters_of(endmembers, noise, deviation, concentration, chances + 1e-300), amounts


def features(parameters, amounts, prior):
    endmembers, weights = parameters.endmembers, parameters.set_weights
    moved = (endmembers - prior.mean)[prior.free].ravel()
    shared = [[parameters.noise], moved, moved**2, amounts.mean(axis=1), (amounts**2).mean(axis=1)]
    scaled = [
        [parameters.brightness_sd, parameters.concentration],
        (amounts == 0).mean(axis=1),
        (weights[1:] / weights[1:].sum()) ** 2,
    ]
    return np.concatenate(shared + scaled * prior.scaled)


def with_misprint(statistics, endmembers, pixels, amounts):
    """As the paper prints it: the residual that leaves out endmember r is weighted by a_r squared."""
    residuals = pixels.coordinates - endmembers.T @ amounts
    squares = amounts**2 * pixels.weights
    statistics.cross[:] = squares @ residuals.T + (squares * (amounts - 1)).sum(axis=1)[:, None] * endmembers


def chain_mean(prior, number, misprint, rng):
    parameters, amounts = from_prior(prior, rng)
    dimensions, total = prior.mean.shape[1], 0
    state = np.full((1, 3, BLOCK), 1 / 3, np.float32)
    state[0, :, :PIXELS] = amounts
    amounts, pixels = state[0, :, :PIXELS], PixelRows.of(np.empty((dimensions + 2, PIXELS), np.float32))
    for sweep in range(SWEEPS):
        endmembers = parameters.endmembers
        deviations = parameters.noise / np.sqrt(WEIGHTS)
        pixels.coordinates[:] = endmembers.T @ amounts + deviations * rng.normal(size=(dimensions, PIXELS))
        pixels.rho[:], pixels.weights[:] = deviations**2 * rng.chisquare(3, PIXELS), WEIGHTS
        if not prior.scaled:
            move = move_face if misprint or sweep % 2 else move_sharp_face
            move(pixels, state, parameters, prior, sweep % 3, rng)
        statistics = sweep_pixels(pixels, state, parameters, Moves(prior.scaled, -0.9), Key(1, number, sweep))
        if misprint:
            with_misprint(statistics, endmembers, pixels, amounts)
        parameters = draw_parameters(parameters, statistics, prior, -0.9 * (sweep % 2), rng)
        amounts *= parameters.rescaling[:, None]
        parameters = parameters.without_rescaling()
        total = total + features(parameters, amounts, prior)
    return total / SWEEPS


def worst_disagreement(prior, misprint=False):
    rng = np.random.default_rng(0)
    direct = np.array([features(*from_prior(prior, rng), prior) for _ in range(3000)])
    chains = np.array([chain_mean(prior, number, misprint, rng) for number in range(CHAINS)])
    return np.abs(stats.ttest_ind(direct, chains, equal_var=False).statistic).max()


@pytest.mark.parametrize(
    ("scaled", "fixed"),
    [
        pytest.param(False, 0, marks=pytest.mark.slow),
        (True, 0),
        pytest.param(False, 1, marks=pytest.mark.slow),
        pytest.param(True, 1, marks=pytest.mark.slow),
    ],
)
def test_the_sweep_keeps_the_joint_distribution(scaled, fixed):
    assert worst_disagreement(small_prior(scaled, fixed)) < MOST_ERRORS


@pytest.mark.slow
def test_the_papers_misprint_is_caught():
    assert worst_disagreement(small_prior(False), misprint=True) > 2 * MOST_ERRORS


@pytest.mark.slow
def test_factored_set_weights_keep_their_joint_distribution():
    count, pixels, rng = 9, 6, np.random.default_rng(0)
    bits = np.arange(1 << count)[:, None] >> np.arange(count) & 1
    sizes = bits.sum(axis=1)

    def chances(weights):
        densities = set_densities(weights, np.ones(count + 1))
        return densities / densities.sum()

    def chain(sweeps):
        weights = rng.exponential(size=2 * count + 1) / np.r_[np.ones(count), np.bincount(sizes)]
        for _ in range(sweeps):
            sets = rng.choice(1 << count, pixels, p=chances(weights))
            by_size = np.bincount(sizes[sets], minlength=count + 1).astype(float)
            draw_set_weights(weights, bits[sets].sum(axis=0).astype(float), by_size, np.zeros(0), 0.0, rng)
        presence, by_size = chances(weights) @ bits, np.bincount(sizes, chances(weights))[1:]
        return np.r_[presence, presence**2, by_size, by_size**2]

    direct, after = (np.array([chain(sweeps) for _ in range(2000)]) for sweeps in (0, 8))
    assert np.abs(stats.ttest_ind(direct, after).statistic).max() < MOST_ERRORS


def test_endmembers_pressed_far_into_a_wall_follow_the_truncated_normal():
    prior = small_prior(False, fixed=2)._replace(
        precision=np.full((3, 2), 1e-12), walls=np.array([[0.6, 0.8]]), clearance=np.zeros(1)
    )
    centre, rng, draws = np.array([-120.0, -160.0]), np.random.default_rng(0), []
    endmembers = np.full((3, 2), 0.001)
    for _ in range(2000):
        endmembers += draw_endmembers(endmembers, np.eye(3), centre - endmembers, 1.0, prior, 0.0, rng)
        draws.append(endmembers[2].copy())
    height, along = (np.array(draws[100:]) @ [[0.6, 0.8], [0.8, -0.6]]).T
    assert stats.kstest(height[::8] + 200, stats.truncnorm(200, np.inf).cdf).pvalue > 1e-5
    assert stats.kstest(along, "norm").pvalue > 1e-5
