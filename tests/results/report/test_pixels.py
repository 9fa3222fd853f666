import numpy as np
import pytest

from tiledunmix import InputError, open_result
from tiledunmix.results.pixels import pixel_posterior
from tiledunmix.simulation import Recipe, built_in_materials, write_scene


def test_the_draws_agree_with_the_stored_summaries(run):
    result = open_result(run.output).load()
    pixels = np.argwhere(result.rmse.notnull().values)[::25]
    draws = pixel_posterior(run.output, run.scene, pixels)

    assert draws.sizes == {"draw": 2000, "endmember": 3, "pixel": len(pixels)}
    assert draws.endmember.values.tolist() == run.names
    np.testing.assert_allclose(draws.sum("endmember"), 1, atol=1e-5)
    stored = result.isel(y=draws.row, x=draws.column)
    deviation = np.sqrt(draws.var("draw").values.mean())
    # The maps rest on 300 sweeps, whose mean errs by about a tenth of a deviation.
    assert np.sqrt(np.mean((draws.mean("draw").values - stored.abundance.values) ** 2)) < 0.3 * deviation
    assert np.sqrt(np.mean(stored.abundance_sd.values**2)) == pytest.approx(deviation, rel=0.15)
    assert np.abs((draws > 0).mean("draw").values - stored.presence.values).mean() < 0.05


@pytest.mark.parametrize(
    ("pixels", "message"),
    [
        ([(32, 5)], "outside the result's 32 rows"),
        ([(-1, 5)], "outside"),
        ([(5, 0)], "was not unmixed"),
        ([(1.5, 2)], "whole"),
        ([(1, 2), (3,)], "pairs"),
        ([], "pairs"),
    ],
)
def test_bad_pixels_are_refused(run, pixels, message):
    with pytest.raises(InputError, match=message):
        pixel_posterior(run.output, run.scene, pixels)


def test_another_cube_of_the_same_size_is_refused(run, tmp_path):
    recipe = Recipe(40, 50, margin=0.3, rotation=0, seed=1)
    other = write_scene(tmp_path / "other.tif", recipe, built_in_materials(3, 60)).scene
    with pytest.raises(InputError, match="not the one"):
        pixel_posterior(run.output, other, [(10, 20)])
