"""A result stored by the first release. If these fail, mend the code and leave the archive alone."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import rasterio

from tiledunmix import open_result, pixel_posterior
from tiledunmix.results.stored import summarise_result
from tiledunmix.results.writers.export import export, write_report


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("format_1")
    shutil.unpack_archive(Path(__file__).with_name("format_1") / "result.zip", folder)
    return folder


def test_it_opens_with_its_values_and_its_grid(stored):
    result = open_result(stored)
    with np.load(stored / "values.npz") as values:
        assert len(values) == 9
        for name in values:
            np.testing.assert_array_equal(result[name], values[name])
    with rasterio.open(stored / "scene.tif") as scene:
        assert result.rio.crs == scene.crs
        assert result.rio.transform().almost_equals(scene.transform)
    assert summarise_result(stored)["format_version"] == 1


def test_its_files_can_be_made_again(stored):
    assert len(export(stored)) == 12
    with rasterio.open(stored / "presence.tif") as raster:
        np.testing.assert_array_equal(raster.read(), open_result(stored).presence)
    assert "The scaled model gave the fractions of 3 endmembers" in Path(write_report(stored)).read_text(
        encoding="utf-8"
    )


def test_its_pixels_can_be_sampled_again(stored):
    result = open_result(stored).load()
    pixels = np.argwhere(result.rmse.notnull().values)
    draws = pixel_posterior(result, stored / "scene.tif", pixels, draws=300)
    error = draws.mean("draw").values - result.abundance.values[:, *pixels.T]
    assert np.sqrt(np.mean(error**2)) < 0.5 * np.sqrt(np.nanmean(result.abundance_sd**2))
