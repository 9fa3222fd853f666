import numpy as np
import pytest

from tiledunmix.model.arithmetic.projecting import project_columns


@pytest.mark.parametrize("count", [0, 1, 128, 300])
def test_coordinates_and_the_rest_are_those_of_float64_though_the_rest_is_tiny(count):
    rng = np.random.default_rng(0)
    basis, (scale, centre) = np.linalg.qr(rng.normal(size=(50, 4)))[0], rng.uniform(1, 2, (2, 50))
    whitened = basis @ rng.normal(0, 1e3, (4, count)) + rng.normal(size=(50, count))
    projected = project_columns((whitened + centre[:, None]) * scale[:, None], scale, centre, basis, 1)
    assert projected.shape == (6, count) and projected.flags.c_contiguous
    coordinates = basis.T @ whitened
    np.testing.assert_allclose(projected[:4], coordinates, atol=2e-3)
    np.testing.assert_allclose(projected[4], ((whitened - basis @ coordinates) ** 2).sum(axis=0), rtol=1e-3)
