import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy.signal import lfilter

from tiledunmix.model.agreement import rhat_and_bulk_ess


@pytest.mark.parametrize("shape", [(2, 4), (2, 8), (2, 33), (4, 500)])
def test_rhat_and_ess_are_those_of_arviz(shape):
    noise = np.random.default_rng(0).normal(size=(6, *shape))
    memories = (-0.95, -0.3, 0, 0.5, 0.9, 0.99)
    draws = np.stack(
        [lfilter([1], [1, -memory], own) for memory, own in zip(memories, noise, strict=True)], -1
    )
    draws = np.concatenate([draws, draws.round(), draws + np.arange(shape[0])[:, None, None]], axis=-1)
    rhat, ess = rhat_and_bulk_ess(draws)
    axes = {"chain_axis": 0, "draw_axis": 1}
    np.testing.assert_allclose(rhat, array_stats.rhat(draws, method="rank", **axes), rtol=1e-9)
    np.testing.assert_allclose(ess, array_stats.ess(draws, method="bulk", **axes), rtol=0.02)
