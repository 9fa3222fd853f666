"""Whatever a pixel holds, every model must give it fractions."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.model.classes.small import labelled_scene
from tiledunmix import open_result, pixel_posterior, unmix
from tiledunmix.model.catalogue import fit_sample
from tiledunmix.model.options import Classes, ModelOptions

pytestmark = pytest.mark.slow
MODELS = ("paper", "scaled", "varied", "classes")
SCENE = labelled_scene(seen=False)
VALUES = np.ascontiguousarray(SCENE.cube.reshape(-1, SCENE.cube.shape[-1]).T)


@cache
def fit_of(model):
    options = {"chains": 1, "sample_size": 200}
    if model == "classes":
        names = tuple(map(str, range(len(SCENE.labels))))
        measured = np.ones(len(VALUES), bool)
        options["classes"] = Classes(("a", "b", "c"), names, SCENE.labels, SCENE.library, measured)
    else:
        options |= {"n_endmembers": 3, "model": model, "start": "nfindr"}
    return fit_sample(VALUES, ModelOptions(**options), map, lambda event: None)


def hard_pixels(seed, decades):
    """Real pixels, noise about zero, saturated ones, spikes and negatives, all ten to `decades` as bright."""
    rng, some = np.random.default_rng(seed), VALUES[:, :20]
    kinds = [
        some,
        -some,
        rng.normal(0, 0.3, some.shape),
        rng.random(some.shape),
        np.minimum(10 * some, 1),
        np.ones_like(some),
        rng.random(some.shape) < 0.03,
        some - some[:, ::-1],
    ]
    return (np.hstack(kinds) * 10.0**decades).astype(np.float32)


def assert_fractions(maps):
    mean, deviation = maps["abundance"], maps["abundance_sd"]
    lower, upper = maps["abundance_lower"], maps["abundance_upper"]
    assert (mean >= 0).all()
    np.testing.assert_allclose(mean.sum(axis=0), 1, atol=1e-4)
    assert ((deviation >= 0) & (deviation <= np.float32(0.5) + 1e-6)).all()
    assert ((lower >= 0) & (lower <= upper) & (upper <= 1)).all()


@pytest.mark.parametrize("model", MODELS)
@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 2**16),
    decades=st.sampled_from([-40, -30, -12, -7, -4, -2, 0, 1, 3, 5, 9, 18, 28]),
    burn_in=st.sampled_from([0, 20]),
    kept=st.sampled_from([2, 3, 40]),
)
def test_hard_pixels_get_fractions(model, seed, decades, burn_in, kept):
    fit = fit_of(model)
    sampler, projected = fit.sampler, fit.sampler.project(hard_pixels(seed, decades))
    state = sampler.start(projected, fit.parameters)
    for sweep in range(burn_in + kept):
        statistics = sampler.sweep(projected, state, fit.parameters, seed, sweep, sweep >= burn_in)
        assert np.isfinite(statistics).all()
    assert_fractions(sampler.maps(projected, state, fit.parameters))


def test_near_black_water_and_wide_variation_in_potsdam(data_folder, tmp_path, two_workers):
    tiles = str(data_folder / "formats/enmap_potsdam/*.tif")
    library = data_folder / "libraries/potsdam_means.csv"
    with pytest.warns(UserWarning):
        unmix(tiles, output=tmp_path, client=two_workers, library=library, fix_endmembers=True, quiet=True)
    result = open_result(tmp_path).load()
    valid = result.rmse.notnull().values
    assert valid[107, 100]
    assert_fractions({name: result[name].values[:, valid] for name in result if name.startswith("abundance")})


def test_single_pixels_are_as_uncertain_as_the_maps_of_the_varied_model(two_workers):
    options = {"model": "varied", "chains": 1, "sample_size": 200, "client": two_workers, "quiet": True}
    result = unmix(SCENE.cube, 3, **options)
    draws = pixel_posterior(result, SCENE.cube, np.argwhere(result.rmse.notnull().values), draws=400)
    stored = result.isel(y=draws.row, x=draws.column)
    np.testing.assert_allclose(draws.sum("endmember"), 1, atol=1e-5)
    ratio = np.sqrt(draws.var("draw").mean("pixel").values / (stored.abundance_sd**2).mean("pixel").values)
    np.testing.assert_allclose(ratio, 1, atol=0.1)
