"""Pixel posteriors at fixed parameters, against enumeration of the members and quadrature over amounts."""

import itertools

import numpy as np
import pytest
from scipy import stats

from tests.model.classes.small import DARK, DEVIATIONS, LABELS, MEMBERS, small_sampler
from tests.model.endmembers.truth import MOST_ERRORS, errors_apart, simplex_rule
from tiledunmix.model.angles import unit
from tiledunmix.model.arithmetic.streams import Key
from tiledunmix.model.classes.kernel.proposals import link_members, lots_for
from tiledunmix.model.classes.state import Parameters, Prior

SLOTS = 3
PRIOR = Prior(freedom=5.0, dimensions=3.0)
SIZES = np.array([[1, 0, 0, 0], [0, 0.6, 0.3, 0.1], [0, 0, 0.7, 0.3], [0, 0, 0, 1]])
SETS = np.array([3, 1, 2, 0.5, 1, 2, 1.5]) / 11
PARAMETERS = Parameters(0.8, -0.1, 0.25, SETS, SIZES, np.array([0.7, 0.3, 1, 1]), np.full(4, 0.25))
CASES = {
    "two classes": [0.5, 0, 0.4, 0],
    "one member": [0, 0, 0.9, 0],
    "two members of a class": [0.5, 0.5, 0, 0],
    "dark, or in shade": [0, 0.2, 0, 0.6],
    "outside every mixture": [1.2, 0, -0.3, 0],
}


def exact_posterior(pixel):
    """The amounts of each member (member, node), and the nodes' posterior weights."""
    log_brightness = PARAMETERS.log_brightness + PARAMETERS.log_brightness_sd * np.linspace(-5.5, 5.5, 45)
    brightness_weights = stats.norm(PARAMETERS.log_brightness, PARAMETERS.log_brightness_sd).pdf(
        log_brightness
    )
    all_amounts, all_weights = [], []
    for size in range(1, SLOTS + 1):
        shares, weights = simplex_rule(size, 31)
        amounts, weights = np.kron(shares, np.exp(log_brightness)), np.kron(weights, brightness_weights)
        for members in map(list, itertools.product(range(len(LABELS)), repeat=size)):
            classes = set(LABELS[members])
            orders = sum(set(order) == classes for order in itertools.product(classes, repeat=size))
            prior = SETS[sum(1 << label for label in classes) - 1] * SIZES[len(classes), size] / orders
            by_member = np.eye(len(LABELS))[members].T @ amounts
            variance = PARAMETERS.variance * (DARK**2 + (np.linalg.norm(MEMBERS, axis=1) @ by_member) ** 2)
            misfit = (((pixel - by_member.T @ MEMBERS) / DEVIATIONS) ** 2).sum(axis=1) / variance
            likelihood = (1 + misfit / PRIOR.freedom) ** (-(PRIOR.freedom + PRIOR.dimensions) / 2)
            likelihood /= variance ** (PRIOR.dimensions / 2)
            all_amounts.append(by_member)
            all_weights.append(prior * PARAMETERS.member_weights[members].prod() * weights * likelihood)
    weights = np.concatenate(all_weights)
    return np.hstack(all_amounts), weights / weights.sum()


def run_copies(pixel, copies, sweeps, keep_from):
    """Each copy of the pixel is an independent chain."""
    sampler = small_sampler(PRIOR, SLOTS)
    projected = sampler.project(np.tile(pixel[:, None], copies).astype(np.float32))
    state = sampler.start(projected, PARAMETERS.flat())
    for sweep in range(sweeps):
        counts = sampler.move(projected, state, PARAMETERS, Key(3, 0, sweep), sweep >= keep_from)
    return sampler, projected, state, counts


def by_member(sampler, state, copies):
    members, amounts, _ = sampler.mixtures(state, copies)
    return ((members == np.arange(len(LABELS))[:, None, None]) * amounts).sum(axis=1, dtype=float)


def features(amounts):
    return np.vstack([amounts, amounts**2, amounts[0] * amounts[2], amounts == 0, amounts.sum(axis=0)])


@pytest.mark.parametrize("case", CASES)
def test_draws_and_maps_match_enumeration(case):
    pixel = np.array(CASES[case]) @ MEMBERS + [0.02, -0.03, 0.01, 0.02]
    amounts, weights = exact_posterior(pixel)
    sampler, _, state, _ = run_copies(pixel, 8000, 20, 20)
    assert (
        errors_apart(features(by_member(sampler, state, 8000)), features(amounts) @ weights).max()
        < MOST_ERRORS
    )

    sampler, projected, state, _ = run_copies(pixel, 128, 420, 20)
    maps = sampler.maps(projected, state, PARAMETERS.flat())
    fractions = sampler.layout.by_class(amounts.T).T / amounts.sum(axis=0)
    presence = (fractions > 0) @ weights
    assert errors_apart(maps["abundance"], fractions @ weights).max() < MOST_ERRORS
    assert errors_apart(maps["presence"], presence).max() < MOST_ERRORS
    assert errors_apart(maps["brightness"], amounts.sum(axis=0) @ weights) < MOST_ERRORS
    assert (maps["best_member"][presence < 0.35] == -1).all()
    assert (np.flatnonzero(presence > 0.65) == LABELS[maps["best_member"][presence > 0.65]].T).all()
    first, second = (amounts @ weights)[:2]
    if presence[0] > 0.65 and max(first, second) > 1.5 * min(first, second):
        assert (maps["best_member"][0] == int(second > first)).all()


def test_counts_equal_direct_sums():
    sampler, _, state, counts = run_copies(np.array(CASES["two classes"]) @ MEMBERS, 301, 5, 5)
    members, amounts, _ = sampler.mixtures(state, 301)
    taken = amounts > 0
    np.testing.assert_array_equal(counts.by_member[:-1], np.bincount(members[taken], minlength=4))
    np.testing.assert_allclose(counts.brightness, amounts.sum(axis=0), rtol=1e-5)
    np.testing.assert_allclose(
        counts.cover[:-1], by_member(sampler, state, 301) @ (1 / counts.brightness), rtol=1e-5
    )
    bits = np.bitwise_or.reduce(taken << LABELS[members], axis=0)
    direct = np.bincount((bits - 1) * (SLOTS + 1) + taken.sum(axis=0), minlength=counts.by_set.size)
    np.testing.assert_array_equal(counts.by_set.ravel(), direct)


@pytest.mark.parametrize("count", [1, 2, 7, 500])
def test_lots_follow_the_chances_and_leave_no_member_out(count):
    chances = np.random.default_rng(count).dirichlet(np.full(count, 0.3))
    lots = lots_for(chances)
    assert lots.min() >= 1 and np.abs(lots / lots.sum() - chances).sum() < 0.1


def test_links_are_mutual_near_and_lead_to_members_that_are_used():
    rng = np.random.default_rng(0)
    directions, used = unit(rng.normal(size=(1200, 5))), np.arange(1200) % 4 == 0
    links = link_members(directions, np.where(used, 0.9 / 300, 0.1 / 900), rng)
    counts = np.zeros((1200, 1200))
    np.add.at(counts, tuple(links), 1)
    assert (counts == counts.T).all() and counts.sum(axis=1).min() > 0 and counts.trace() == 0
    assert (np.diff(links[0].astype(int)) >= 0).all()
    cosines = directions @ directions.T
    assert np.median(cosines[tuple(links)]) > np.quantile(cosines, 0.95)
    assert used[links[1]].mean() > 0.75
