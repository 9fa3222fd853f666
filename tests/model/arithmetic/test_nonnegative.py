import numpy as np
import pytest
from scipy.optimize import nnls

from tiledunmix.model.arithmetic.nonnegative import cone_amounts


@pytest.mark.parametrize(("corners", "dimensions"), [(1, 3), (5, 20), (48, 21), (12, 4)])
@pytest.mark.parametrize("warm", [False, True])
def test_it_fits_as_well_as_scipy(corners, dimensions, warm):
    rng = np.random.default_rng(corners)
    spectra = 1 + 0.1 * rng.normal(size=(corners, dimensions))
    spectra[-1] = spectra[0]
    points = np.vstack([1 + 0.1 * rng.normal(size=(200, dimensions)), -spectra[:1], 0 * spectra[:1], spectra])
    amounts = cone_amounts(spectra, points, cone_amounts(spectra[: corners // 2], points) if warm else None)
    assert amounts.min() >= 0
    least = [nnls(spectra.T, point, maxiter=10_000)[1] for point in points]
    np.testing.assert_allclose(np.linalg.norm(points - amounts @ spectra, axis=1), least, atol=1e-5)
