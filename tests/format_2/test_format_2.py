"""Runs stored in format 2. If these fail, mend the code and leave the archive alone."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import rasterio

from tests.format_2.make import ARCHIVE, MODELS, options_for
from tests.runs import run
from tests.workspace.format_1.make import move_input, scene_in
from tiledunmix import open_result, pixel_posterior
from tiledunmix.results.writers.export import export, write_report

pytestmark = pytest.mark.slow


@pytest.fixture(params=MODELS)
def stored(request, tmp_path):
    shutil.unpack_archive(ARCHIVE, tmp_path, filter="data")
    return tmp_path / request.param


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))


def test_a_result_opens_and_gives_its_files_and_pixels_again(stored):
    result, then = open_result(stored / "finished").load(), np.load(stored / "values.npz")
    assert (result.attrs["format_version"], result.attrs["model"]) == (2, stored.name)
    assert set(result.data_vars) == set(then)
    for name in then:
        np.testing.assert_array_equal(result[name], then[name])
    export(stored / "finished")
    with rasterio.open(stored / "finished/abundance.tif") as raster:
        np.testing.assert_array_equal(raster.read(), then["abundance"])
    assert "Abundance" in Path(write_report(stored / "finished")).read_text(encoding="utf-8")
    pixels = np.argwhere(result.rmse.notnull().values)[:100]
    draws = pixel_posterior(result, stored / "scene.tif", pixels, draws=200)
    assert rms(draws.mean("draw").values - then["abundance"][:, *pixels.T]) < rms(then["abundance_sd"])


def test_a_checkpoint_resumes(stored, two_workers):
    move_input(stored / "stopped", scene_in(stored))
    notices = run(scene_in(stored), stored / "stopped", two_workers, **options_for(stored))
    assert "from sweep 40 of 70" in notices and "damaged" not in notices
    result, then = open_result(stored / "stopped"), np.load(stored / "values.npz")
    assert result.attrs["coupled"]["streamed_pixels"] > 0
    # Another processor or release draws the last sweeps differently, so only the posterior must agree.
    for name in ("abundance", "abundance_sd"):
        assert rms(result[name].values - then[name]) < rms(then["abundance_sd"])
