"""The kernel's building blocks against known answers and SciPy."""

import re

import numba
import numpy as np
import pytest
from scipy import integrate, special, stats

from tests.model.endmembers.truth import MOST_ERRORS, brightness_density, errors_apart
from tiledunmix.model.arithmetic import elementary, interval, mirrored, streams
from tiledunmix.model.arithmetic.compiled import BLOCK, inlined
from tiledunmix.model.arithmetic.rows import numbers_at
from tiledunmix.model.endmembers.conditionals.parameters import draw_noise
from tiledunmix.model.endmembers.kernel import moves
from tiledunmix.model.endmembers.kernel.reference import truncated_normal
from tiledunmix.model.endmembers.sets import normalisers_by_size

f32 = np.float32
LEAST_P = 1e-5


def test_vectorised_division_and_roots_are_not_the_processors_estimates():
    @inlined
    def work(values, divisors, quotients, roots):
        for p in range(values.size):
            quotients[p] = values[p] / divisors[p]
        for p in range(values.size):
            roots[p] = np.sqrt(values[p])

    values, divisors, quotients, roots = np.random.default_rng(0).uniform(0.1, 9, (4, 1024)).astype(f32)
    work(values, divisors, quotients, roots)
    np.testing.assert_array_equal(quotients, values / divisors)
    np.testing.assert_array_equal(roots, np.sqrt(values))


def test_generators_give_their_published_first_outputs():
    step = numba.njit(lambda a, b, c, d: streams.next_bits(a, b, c, d))
    state, outputs = (1, 2, 3, 4), []
    for _ in range(6):
        output, *state = step(*map(np.uint32, state))
        outputs.append(output)
    assert outputs == [641, 1573767, 3222811527, 3517856514, 836907274, 4247214768]
    assert numba.njit(lambda x: streams.splitmix64(x))(np.uint64(1234567)) == 6457827717110365317


def test_streams_are_uniform_and_unrelated_between_keys():
    rows = np.empty((300, 2 * BLOCK), f32)
    for row, key in zip(rows, np.ndindex(3, 10, 10), strict=True):
        streams.fill_uniforms(streams.seed_lanes(*key), row)
    assert stats.kstest(rows.ravel(), "uniform").pvalue > LEAST_P
    assert np.abs(np.corrcoef(rows) - np.eye(300)).max() < 5.5 / np.sqrt(2 * BLOCK)


@pytest.mark.parametrize(
    ("ours", "exact", "points", "tolerance"),
    [
        (elementary.exp, np.exp, np.linspace(-39, 39, 999), {"rtol": 1e-5}),
        (elementary.log, np.log, np.geomspace(1e-30, 1e3, 999), {"rtol": 1e-6, "atol": 1e-7}),
        (elementary.rough_log, np.log, np.geomspace(1e-30, 1e3, 999), {"atol": 1.2e-4}),
    ],
)
def test_elementary_functions(ours, exact, points, tolerance):
    points = points.astype(f32)
    compiled = numba.njit(lambda x: ours(x))
    np.testing.assert_allclose([compiled(x) for x in points], exact(points.astype(float)), **tolerance)


def test_normal_quantile_holds_into_the_tails():
    compiled = numba.njit(lambda u: elementary.normal_quantile(u, -elementary.log(f32(4) * u * (f32(1) - u))))
    tail = np.geomspace(2.0**-24, 0.5, 500)
    points = np.concatenate([tail, 1 - tail]).astype(f32)
    np.testing.assert_allclose([compiled(u) for u in points], special.ndtri(points.astype(float)), atol=3e-5)


def interval_draws(mean, end, blocks=100, steps=40):
    rows, draws = np.zeros(interval.ROWS_SIZE, f32), []
    given = {interval.MEAN: mean, interval.DEVIATION: 1, interval.END: end, interval.VALUE: end / 2}
    given |= {interval.REST: end / 2}
    lanes = streams.seed_lanes(1, 2, 3)
    for _ in range(blocks):
        for start, value in given.items():
            rows[start : start + BLOCK] = value
        for _ in range(steps):
            interval.draw_on_interval(rows, lanes)
        draws.append([rows[start : start + BLOCK].astype(float) for start in (interval.VALUE, interval.REST)])
    return np.hstack(draws)


INTERVALS = [(-3, 3), (-0.1, 0.4), (0, 50), (0.7, 9), (1.6, 2), (6, 7), (50, 80), (50, 50.01), (900, 1000)]


@pytest.mark.parametrize(("low", "high"), INTERVALS)
def test_truncated_draws_match_scipy_in_both_tails(low, high):
    exact = stats.truncnorm(low, high).cdf
    assert stats.kstest(interval_draws(-low, high - low)[0] + low, exact).pvalue > LEAST_P
    assert stats.kstest(interval_draws(high, high - low)[1] + low, exact).pvalue > LEAST_P
    rng = np.random.default_rng(0)
    plain = [truncated_normal(float(low), float(high), rng) for _ in range(3000)]
    assert stats.kstest(plain, exact).pvalue > LEAST_P


@inlined
def mirror(rows, lanes, sparsity, jitter):
    mirrored.propose_mirrored(numbers_at(rows, 0), numbers_at(lanes, 0), sparsity, jitter)


def mirrored_draws(mean, start, end, sparsity, odds=0.7, jitter=0.25, blocks=60, steps=60):
    """The last two draws of many chains, at a deviation of 0.1."""
    rows, lanes, draws = np.zeros(interval.ROWS_SIZE, f32), streams.seed_lanes(1, 2, 3), []
    value, proposed, allowance = (
        rows[row : row + BLOCK] for row in (mirrored.VALUE, mirrored.PROPOSED, mirrored.ALLOWANCE)
    )
    given = {mirrored.MEAN: mean, mirrored.DEVIATION: 0.1, mirrored.START: start, mirrored.END: end}
    given |= {mirrored.LOG_ODDS: np.log(odds), mirrored.VALUE: np.clip(mean, start + 1e-3, end - 1e-3)}
    for _ in range(blocks):
        for row, number in given.items():
            rows[row : row + BLOCK] = number
        for step in range(steps):
            before = value.astype(float)
            mirror(rows, lanes, sparsity, jitter if step > 2 else 1.0)
            value[:] = np.where(allowance > 0, proposed, value)
        draws.append([before, value.astype(float)])
    return np.hstack(draws)


@pytest.mark.parametrize("sparsity", [0.0, 0.6])
@pytest.mark.parametrize(
    ("mean", "start", "end"),
    [(0.05, 0, 0.2), (0.25, 0, 1e6), (-0.4, 0, 0.6), (0.55, 0, 0.5), (-0.2, 0, 0.02), (3, 0, 0.1)]
    + [(0.5, 0.45, 0.9), (-3, 0.2, 1), (0.1, 0.001, 0.3), (0.3, 0.29, 0.295)],
)
def test_mirrored_draws_give_the_point_mass_and_the_power_law_their_weights(mean, start, end, sparsity):
    def normal(x):
        return np.exp(50 * ((np.clip(mean, start, end) - mean) ** 2 - (x - mean) ** 2))

    def between(power):
        # In the variable x^(1 - sparsity), where the power law is flat.
        places = np.linspace(*np.array([start, min(end, 2)]) ** (1 - sparsity), 200_001)
        x = places ** (1 / (1 - sparsity))
        return integrate.simpson(x**power * normal(x), x=places) / (1 - sparsity)

    zero = 0.7 * normal(0) if start == 0 else 0
    expected = np.array([zero, between(1), between(2)]) / (zero + between(0))
    _, value = mirrored_draws(mean, start, end, sparsity)
    assert errors_apart(np.array([value == 0, value, value**2]), expected).max() < MOST_ERRORS
    assert value.min() >= f32(start) and value.max() <= f32(end)


def test_mirrored_draws_fall_on_alternate_sides():
    assert np.corrcoef(mirrored_draws(1.0, 0, 2, 0.3))[0, 1] < -0.5
    assert abs(np.corrcoef(mirrored_draws(1.0, 0, 2, 0.3, jitter=1.0))[0, 1]) < 0.2


@pytest.mark.parametrize(
    ("shape", "least"), [(3.0, 0.1), (3.0, 1.0), (3.0, 4.0), (5000.0, 1.01), (5000.0, 3.0)]
)
def test_noise_is_an_inverse_gamma_above_its_floor(shape, least):
    rng = np.random.default_rng(0)
    precisions = np.array([draw_noise(shape, shape, least, rng) for _ in range(4000)]) ** -2
    grid = np.linspace(precisions.min() - np.ptp(precisions), min(least**-2, 3 * precisions.max()), 20_000)
    grid = grid[grid > 0]
    density = stats.gamma(shape, scale=1 / shape).logpdf(grid)
    cdf = integrate.cumulative_trapezoid(np.exp(density - density.max()), grid, initial=0)
    assert stats.kstest(precisions, lambda x: np.interp(x, grid, cdf / cdf[-1])).pvalue > LEAST_P


@pytest.mark.parametrize("deviation", [0.001, 0.1, 0.149, 0.151, 0.5])
@pytest.mark.parametrize("concentration", [0.4, 1.0])
def test_set_normalisers_match_quadrature(deviation, concentration):
    orders = np.arange(1, 17) * concentration
    shares = special.gamma(concentration) ** np.arange(1, 17) / special.gamma(orders)
    expected = shares / [brightness_density(order, deviation)(1.0) for order in orders]
    np.testing.assert_allclose(normalisers_by_size(deviation, concentration, 16)[1:], expected, rtol=1e-6)


def test_the_draw_compiles_to_vector_instructions():
    # A cached function cannot be inspected, so compile its source again with the same options.
    draw = numba.jit(interval.draw_on_interval.py_func, **moves.draw_on_interval.targetoptions)
    draw(np.ones(interval.ROWS_SIZE, f32), streams.seed_lanes(0, 0, 0))
    code = draw.inspect_llvm(draw.signatures[0])
    assert re.search(r"fdiv[ a-z]* <\d+ x float>", code)
    assert not re.search(r"fdiv[ a-z]* float", code)
