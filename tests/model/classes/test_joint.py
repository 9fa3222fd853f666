"""Geweke's joint-distribution test of the class model's whole sweep, with the members' own shades."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from tests.model.classes.small import DARK, DEVIATIONS, LABELS, MEMBERS, small_sampler
from tests.model.endmembers.truth import MOST_ERRORS
from tiledunmix.model.classes.conditionals import PRIOR_PIXELS, even_weights
from tiledunmix.model.classes.sampler import WAITING_SWEEPS
from tiledunmix.model.classes.state import Parameters, Prior

pytestmark = pytest.mark.slow
PIXELS, SLOTS, CHAINS, SWEEPS = 6, 4, 200, 25
PRIOR = Prior(0.5, 0.5, 1.0, -0.1, 0.25, log_shade_sd=0.2, freedom=5.0, dimensions=4.0, least_variance=0.02)
SAMPLER = small_sampler(PRIOR, SLOTS)


def parameters_from_prior(rng):
    def dirichlet(counts):
        draws = rng.gamma(counts)
        return draws / draws.sum(axis=-1, keepdims=True)

    variance = (PRIOR_PIXELS + PRIOR.least_variance * PRIOR.dimensions * PIXELS) / rng.chisquare(PRIOR_PIXELS)
    count = PRIOR_PIXELS + PRIOR.imagined_brightness * PIXELS
    deviation = PRIOR.log_brightness_sd * np.sqrt(count / rng.chisquare(count))
    centre = rng.normal(PRIOR.log_brightness, deviation / np.sqrt(count))
    sets, sizes = (
        dirichlet(even * (PRIOR_PIXELS + PRIOR.imagined_sets * PIXELS))
        for even in even_weights(SAMPLER.layout)
    )
    members = np.r_[dirichlet(np.full(2, 1 + PRIOR.imagined_members * PIXELS / 6)), 1, 1]
    return Parameters(variance, centre, deviation, sets, sizes, members, np.zeros(4))


def mixtures_from_prior(parameters, rng):
    members, amounts = np.full((SLOTS, PIXELS), len(LABELS)), np.zeros((SLOTS, PIXELS))
    for pixel, bits in enumerate(1 + rng.choice(7, PIXELS, p=parameters.set_weights)):
        classes = np.flatnonzero(bits >> np.arange(3) & 1)
        size = rng.choice(SLOTS + 1, p=parameters.size_weights[len(classes)])
        while len(set(labels := rng.choice(classes, size))) < len(classes):
            pass
        slots = rng.permutation(SLOTS)[:size]
        members[slots, pixel] = np.where(labels, labels + 1, rng.random(size) < parameters.member_weights[1])
        brightness = rng.lognormal(parameters.log_brightness, parameters.log_brightness_sd)
        amounts[slots, pixel] = brightness * rng.dirichlet(np.ones(size))
    return members, amounts, rng.lognormal(0, PRIOR.log_shade_sd, amounts.shape)


def pixels_from(parameters, members, amounts, shades, rng):
    spectra, seen = MEMBERS[np.minimum(members, len(LABELS) - 1)], amounts / shades
    variance = parameters.variance * (DARK**2 + (seen * np.linalg.norm(spectra, axis=-1)).sum(axis=0) ** 2)
    variance *= PRIOR.freedom / rng.chisquare(PRIOR.freedom, PIXELS)
    errors = DEVIATIONS[:, None] * np.sqrt(variance) * rng.normal(size=(4, PIXELS))
    return (np.einsum("sp,spk->kp", seen, spectra) + errors).astype(np.float32)


def features(parameters, members, amounts, shades):
    taken, log_shades = amounts > 0, np.log(shades)
    cover = np.bincount(members[taken], (amounts / amounts.sum(axis=0))[taken], len(LABELS))
    light = [np.log(parameters.variance), parameters.log_brightness, np.log(parameters.log_brightness_sd)]
    weights = [
        *parameters.set_weights**2,
        *parameters.size_weights[1, 1:] ** 2,
        parameters.member_weights[0] ** 2,
    ]
    pixels = [
        taken.mean(),
        np.log(amounts.sum(axis=0)).mean(),
        log_shades[taken].sum(),
        (log_shades[taken] ** 2).sum(),
    ]
    return np.array([*light, *weights, *cover, *pixels])


def chain_mean(sampler, rng):
    parameters, held, total = parameters_from_prior(rng), sampler.held, 0
    mixtures = mixtures_from_prior(parameters, rng)
    state = sampler.start(sampler.project(pixels_from(parameters, *mixtures, rng)), parameters.flat())
    state[0, held.members : held.leaders, :PIXELS] = np.vstack(mixtures)
    for sweep in range(WAITING_SWEEPS, WAITING_SWEEPS + SWEEPS):
        projected = sampler.project(pixels_from(parameters, *mixtures, rng))
        statistics = sampler.sweep(projected, state, parameters.flat(), 0, sweep, False)
        parameters = sampler.layout.parameters(sampler.draw(parameters.flat(), statistics, sweep, False))
        mixtures = sampler.mixtures(state, PIXELS)
        total = total + features(parameters, *mixtures)
    return total / SWEEPS


def worst_disagreement(prior, chains):
    rng = np.random.default_rng(0)
    draws = (parameters_from_prior(rng) for _ in range(1500))
    direct = [features(parameters, *mixtures_from_prior(parameters, rng)) for parameters in draws]
    means = [chain_mean(replace(SAMPLER, prior=prior, seed=seed), rng) for seed in range(chains)]
    return np.abs(stats.ttest_ind(direct, means, equal_var=False).statistic).max()


def test_the_sweep_keeps_the_joint_distribution():
    assert worst_disagreement(PRIOR, CHAINS) < MOST_ERRORS


def test_a_wrong_likelihood_is_caught():
    assert worst_disagreement(PRIOR._replace(dimensions=3.0), CHAINS // 4) > MOST_ERRORS
