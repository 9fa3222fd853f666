import numpy as np
import pytest

from tests.powders import powders, reflectance
from tiledunmix.model.mixing import Hapke
from tiledunmix.model.nonlinearity import nonlinear

ALBEDOS = np.linspace(0, 1, 201)


@pytest.mark.parametrize("angles", [(30, 0), (0, 0), (60, 45), (89, 10)])
def test_law_is_the_textbooks_in_both_directions_and_in_both_precisions(angles):
    law, values = Hapke(*angles), reflectance(ALBEDOS, *angles)
    np.testing.assert_allclose(law.from_linear(ALBEDOS), values, atol=1e-12)
    np.testing.assert_allclose(law.to_linear(values), ALBEDOS, atol=1e-12)
    np.testing.assert_allclose(law.tile_to_linear(values.reshape(3, -1)).ravel(), ALBEDOS, atol=1e-6)
    np.testing.assert_allclose(law.for_gain(0.01).to_linear(100 * values), ALBEDOS, atol=1e-12)
    slopes = 2e-7 / (law.from_linear(ALBEDOS + 1e-7) - law.from_linear(ALBEDOS - 1e-7))
    np.testing.assert_allclose(law.albedo_per_value(ALBEDOS)[:-1], slopes[:-1], rtol=1e-4)


def test_noise_about_black_stays_even_and_glint_is_white():
    law = Hapke(30, 0)
    below, above, glint, missing = law.to_linear(np.array([-1e-4, 1e-4, 5, np.nan]))
    assert below == pytest.approx(-above, rel=1e-3) and glint == 1 and np.isnan(missing)
    assert law.from_linear(below) == pytest.approx(-1e-4)


@pytest.mark.parametrize(("scale", "advice"), [(1, "--mixing intimate."), (100, "intimate --scale 100.")])
def test_grains_raise_the_doubt_in_any_usual_unit(scale, advice):
    made = powders(40)
    (doubt,) = nonlinear(scale * made.spectra.values.T, scale * made.pure.values, 400)
    assert doubt["kind"] == "nonlinear" and doubt["message"].endswith(advice) and 300 < doubt["pixels"] <= 400


@pytest.mark.parametrize("noise", [0, 0.001, 0.05])
def test_linear_mixtures_and_pure_samples_do_not(noise):
    made = powders(40, intimate=False, noise=noise)
    assert nonlinear(made.spectra.values.T, made.pure.values, 40) == []
    assert nonlinear(made.pure.values.T, made.pure.values, 3) == []
