from types import SimpleNamespace

import numpy as np
import pytest

from tiledunmix.model.arithmetic.compiled import BLOCK
from tiledunmix.model.reuse.kernel import accumulate_amounts
from tiledunmix.model.summaries import state_rows, summary_maps
from tiledunmix.model.widening import widened


def test_draws_of_a_pure_pixel_have_the_bound_and_the_deviation_of_its_maps():
    sampler, count = SimpleNamespace(edge_variance=np.zeros((3, 3)), impurity=0.08), 200_000
    state = np.zeros((1, state_rows(3), BLOCK), np.float32)
    state[:, 0] = 1
    accumulate_amounts(state, 3, True)
    maps = summary_maps(state, sampler.edge_variance, 1, sampler.impurity)
    draws = widened(np.tile(np.eye(3, 1), (count, 1, 1)), sampler, np.random.default_rng(0))[..., 0]
    np.testing.assert_allclose(draws.sum(axis=1), 1)
    error = 4 * np.sqrt(0.05 * 0.95 / count)
    assert np.mean(draws[:, 0] < maps["abundance_lower"][0, 0]) == pytest.approx(0.05, abs=error)
    assert np.mean(draws[:, 1] > maps["abundance_upper"][1, 0]) == pytest.approx(0.05, abs=error)
    squares = (1 - draws[:, 0]) ** 2
    assert squares.mean() == pytest.approx(
        maps["abundance_sd"][0, 0] ** 2, abs=4 * squares.std() / count**0.5
    )
