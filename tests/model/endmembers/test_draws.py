"""The kernel's building blocks against known answers and SciPy."""

import re

import numba
import numpy as np
import pytest
from scipy import integrate, special, stats

from tests.model.endmembers.truth import MOST_ERRORS, brightness_density, errors_apart
from tiledunmix.model.arithmetic import elementary, interval, streams
from tiledunmix.model.arithmetic.compiled import BLOCK, inlined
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


def interval_draws(mean, end, at_zero=0.0, at_end=0.0, sparsity=0.0, blocks=100, steps=40):
    rows, draws = np.zeros(interval.ROWS_SIZE, f32), []
    given = {interval.MEAN: mean, interval.DEVIATION: 1, interval.END: end, interval.VALUE: end / 2}
    given |= {interval.REST: end / 2, interval.MASS_AT_ZERO: at_zero, interval.MASS_AT_END: at_end}
    lanes = streams.seed_lanes(1, 2, 3)
    for _ in range(blocks):
        for start, value in given.items():
            rows[start : start + BLOCK] = value
        for _ in range(steps):
            interval.draw_on_interval(rows, lanes, sparsity, True)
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


@pytest.mark.parametrize("sparsity", [0.0, 0.4])
@pytest.mark.parametrize(("mean", "end"), [(0.5, 2.0), (1.5, 30.0), (-4.0, 6.0), (5.5, 5.0), (-2.0, 0.2)])
def test_point_masses_and_sparsity_get_their_exact_weights(mean, end, sparsity):
    def between(power):
        def smooth(x):
            return x**power * end**sparsity * np.exp(-0.5 * (x - mean) ** 2)

        return integrate.quad(smooth, 0, end, weight="alg", wvar=(-sparsity, -sparsity))[0]

    zero, full = 0.7 * np.exp(-0.5 * mean**2), 0.2 * np.exp(-0.5 * (end - mean) ** 2)
    expected = np.array([zero, full, between(1) + end * full]) / (zero + full + between(0))
    value, rest = interval_draws(mean, end, 0.7, 0.2, sparsity, steps=150)
    assert errors_apart(np.array([value == 0, rest == 0, value]), expected).max() < MOST_ERRORS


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
    draw(np.ones(interval.ROWS_SIZE, f32), streams.seed_lanes(0, 0, 0), 0.0, True)
    code = draw.inspect_llvm(draw.signatures[0])
    assert re.search(r"fdiv[ a-z]* <\d+ x float>", code)
    assert not re.search(r"fdiv[ a-z]* float", code)
