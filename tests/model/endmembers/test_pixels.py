"""Pixel posteriors at fixed endmembers, against quadrature."""

import numpy as np
import pytest

from tests.model.endmembers.truth import (
    MOST_ERRORS,
    copies,
    errors_apart,
    paper_posterior,
    parameters_of,
    scaled_posterior,
)
from tiledunmix.model.arithmetic.streams import Key
from tiledunmix.model.endmembers.kernel.least_squares import amounts_of, start_state
from tiledunmix.model.endmembers.kernel.reference import reference_sweep
from tiledunmix.model.endmembers.kernel.sweep import Moves, sweep_pixels
from tiledunmix.model.endmembers.state import Statistics
from tiledunmix.model.subspace.axes import PixelRows
from tiledunmix.model.summaries import state_rows, summary_maps

TRIANGLE = np.array([[0.0, 0.0], [12.0, 0.0], [3.0, 9.0]])
PAPER_CASES = {
    "inside": (TRIANGLE, [5, 3]),
    "deep inside": (3 * TRIANGLE, [14, 4]),
    "near a corner": (TRIANGLE, [0.5, -0.5]),
    "50 deviations past a face": (TRIANGLE, [6, -50]),
    "50 deviations past a corner": (TRIANGLE, [-30, -40]),
    "nearly equal endmembers": (np.array([[0.0, 0.0], [20.0, 0.0], [20.0, 0.05]]), [11, 0.5]),
    "one endmember nearly between the others": (np.array([[0.0, 0.0], [20.0, 0.0], [10.0, 1.5]]), [9, 0.5]),
    "noise wider than the simplex": (TRIANGLE / 30, [1, 1]),
}
CONE = np.array([[14.0, 2.0, 1.0, 0.0], [8.0, 9.0, 0.0, 0.0], [3.0, 1.0, 3.0, 0.0]])
SET_WEIGHTS = np.array([0, 3, 1, 2, 0.5, 1, 2, 1.5])
SCALED_CASES = {
    "mixed": ([0.3, 0.4, 0.35], 0.5, 1.0),
    "nearly pure": ([0.95, 0.03, 0.0], 2.0, 1.0),
    "sparse prior": ([0.6, 0.05, 0.3], 1.0, 0.6),
    "outside": ([1.3, -0.4, 0.1], 1.0, 0.7),
    "traces, under the sparsest prior": ([0.97, 0.01, 0.02], 6.0, 0.4),
}
ALIKE = {
    "twins": np.array([CONE[0], CONE[0] + [0, 0.05, 0.05, 0], CONE[2]]),
    "one between the others": np.array([CONE[0], CONE[1], (CONE[0] + CONE[1]) / 2 + [0, 0, 0.1, 0]]),
}


def run_kernel(projected, endmembers, parameters, scaled, relaxation=0.0, sweeps=150, keep_from=10**6):
    state = start_state(projected, endmembers, 100.0 * scaled, state_rows(3))
    for sweep in range(sweeps):
        moves = Moves(scaled, relaxation, sweep >= keep_from)
        sweep_pixels(PixelRows.of(projected), state, parameters, moves, Key(7, 0, sweep))
    return state


def last_draws(engine, projected, endmembers, parameters, scaled):
    if engine != "reference":
        state = run_kernel(projected, endmembers, parameters, scaled, -0.8 * (engine == "relaxed"))
        return amounts_of(state, 3, projected.shape[1]).astype(float)
    projected, rng = projected[:, :1500].copy(), np.random.default_rng(0)
    amounts = np.full((1500, 3), 1 / 3)
    for _ in range(150):
        reference_sweep(PixelRows.of(projected), amounts, parameters, scaled, rng)
    return amounts.T


def features(amounts):
    return np.vstack([amounts, amounts**2, amounts[0] * amounts[1], amounts == 0])


@pytest.mark.parametrize("engine", ["kernel", "relaxed", pytest.param("reference", marks=pytest.mark.slow)])
@pytest.mark.parametrize("case", PAPER_CASES)
def test_paper_model_matches_quadrature(case, engine):
    endmembers, point = PAPER_CASES[case]
    shares, weights = paper_posterior(endmembers, np.array(point, float))
    draws = last_draws(engine, copies(point, 8000), endmembers, parameters_of(endmembers), False)
    assert errors_apart(features(draws), features(shares) @ weights).max() < MOST_ERRORS
    np.testing.assert_allclose(draws.sum(axis=0), 1, atol=1e-6)


@pytest.mark.parametrize("case", SCALED_CASES)
def test_scaled_model_matches_quadrature(case):
    amounts, weight, concentration = SCALED_CASES[case]
    point = np.array(amounts) @ CONE + [0, 0, 0, 1]
    nodes, weights, _ = scaled_posterior(CONE, point, weight, 0.15, concentration, SET_WEIGHTS)
    expected = features(nodes) @ weights
    parameters = parameters_of(CONE, 1.0, 0.15, concentration, SET_WEIGHTS)
    for engine in ("kernel", "relaxed", "reference"):
        draws = last_draws(engine, copies(point, 16_000, weight), CONE, parameters, True)
        assert errors_apart(features(draws), expected).max() < MOST_ERRORS


@pytest.mark.parametrize("case", ALIKE)
def test_trades_alone_cross_between_materials_that_are_alike(case):
    endmembers = ALIKE[case]
    point = np.array([0.5, 0.4, 0.1]) @ endmembers
    nodes, weights, _ = scaled_posterior(endmembers, point, 2.0, 0.15, 0.6, SET_WEIGHTS)
    parameters = parameters_of(endmembers, 1.0, 0.15, 0.6, SET_WEIGHTS)
    state = run_kernel(copies(point, 16_000, 2.0), endmembers, parameters, True, sweeps=60)
    draws = amounts_of(state, 3, 16_000).astype(float)
    assert errors_apart(features(draws), features(nodes) @ weights).max() < MOST_ERRORS


def test_a_relaxed_sweep_reflects_the_whole_pixel():
    parameters = parameters_of(CONE, 0.05, 0.15, 1.0, SET_WEIGHTS)
    projected = copies(np.array([0.3, 0.3, 0.4]) @ CONE, 2000)
    state = run_kernel(projected, CONE, parameters, True, sweeps=10)
    before = amounts_of(state, 3, 2000).copy()
    sweep_pixels(PixelRows.of(projected), state, parameters, Moves(True, -0.9), Key(7, 0, 10))
    assert np.corrcoef(before, amounts_of(state, 3, 2000)).diagonal(3).max() < -0.6


@pytest.mark.slow
@pytest.mark.parametrize("case", ["inside", "near a corner", "50 deviations past a face", *SCALED_CASES])
def test_maps_summarise_the_exact_posterior(case):
    if scaled := case in SCALED_CASES:
        amounts, weight, concentration = SCALED_CASES[case]
        endmembers, point = CONE, np.array(amounts) @ CONE
        nodes, weights, _ = scaled_posterior(CONE, point, weight, 0.15, concentration, SET_WEIGHTS)
        parameters = parameters_of(CONE, 1.0, 0.15, concentration, SET_WEIGHTS)
    else:
        (endmembers, point), weight = PAPER_CASES[case], 1.0
        nodes, weights = paper_posterior(endmembers, np.array(point, float))
        parameters = parameters_of(endmembers)
    state = run_kernel(copies(point, 100, weight), endmembers, parameters, scaled, sweeps=3050, keep_from=50)
    maps = summary_maps(state, np.zeros((3, 3)), 100)

    shares = nodes / nodes.sum(axis=0)
    mean = shares @ weights
    assert errors_apart(maps["abundance"], mean).max() < MOST_ERRORS
    assert errors_apart(maps["presence"], (shares > 0) @ weights).max() < MOST_ERRORS
    assert errors_apart(maps["brightness"], nodes.sum(axis=0) @ weights) < MOST_ERRORS
    second_moment = maps["abundance_sd"] ** 2 + maps["abundance"] ** 2
    assert errors_apart(second_moment, shares**2 @ weights).max() < MOST_ERRORS
    # The bounds come from moments, so they are approximate: each tail holds 5%, give or take 3.
    lower, upper = (maps[name].mean(axis=1, keepdims=True) for name in ("abundance_lower", "abundance_upper"))
    assert ((shares < lower) @ weights < 0.08).all() and ((shares <= lower) @ weights > 0.02).all()
    assert ((shares > upper) @ weights < 0.08).all() and ((shares >= upper) @ weights > 0.02).all()


@pytest.mark.parametrize("count", [3, 10])
def test_statistics_equal_direct_sums(count):
    rng = np.random.default_rng(1)
    endmembers, pixels = rng.normal(5, 8, (count, count + 2)), 1001
    points = endmembers.T @ rng.dirichlet(np.full(count, 0.3), pixels).T + rng.normal(
        size=(count + 2, pixels)
    )
    projected = np.vstack([points, rng.uniform(1, 9, (2, pixels)) / 5]).astype(np.float32)
    state = start_state(projected, endmembers, 100.0, count)
    rows = PixelRows.of(projected)
    statistics = sweep_pixels(rows, state, parameters_of(endmembers), Moves(True), Key(0, 0, 0))

    amounts = amounts_of(state, count, pixels).astype(float)
    residuals, weights, present = rows.coordinates - endmembers.T @ amounts, rows.weights, amounts > 0
    sums = [pixels, (residuals**2 * weights).sum(), weights @ rows.rho]
    np.testing.assert_allclose(
        [statistics.pixels, statistics.residual, statistics.off_subspace], sums, rtol=1e-5
    )
    np.testing.assert_allclose(statistics.log_amounts, np.log(amounts[present]).sum(), rtol=1e-4)
    extended = np.vstack([amounts, amounts.sum(axis=0) - 1])
    expected = {
        "weighted": amounts * weights @ amounts.T,
        "cross": amounts * weights @ residuals.T,
        "plain": extended @ extended.T,
        "by_material": present.sum(axis=1),
        "by_size": np.bincount(present.sum(axis=0), minlength=count + 1),
        "by_set": np.bincount((1 << np.arange(count)) @ present, minlength=8) if count == 3 else [],
    }
    sent = Statistics.from_flat(statistics.flat(), *endmembers.shape)
    for name, direct in expected.items():
        np.testing.assert_allclose(getattr(sent, name), direct, rtol=1e-5, atol=1e-3)
