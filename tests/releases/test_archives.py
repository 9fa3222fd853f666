"""Runs stored in formats 2 and 3. If these fail, mend the code and leave the archives alone."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import rasterio

from tests.format_2 import make as format_2
from tests.format_3 import make as format_3
from tests.runs import OPTIONS, run
from tests.workspace.format_1.make import move_input, scene_in
from tiledunmix import open_result, pixel_posterior
from tiledunmix.results.writers.export import export, write_report

RUNS = [*((2, model) for model in format_2.MODELS), *((3, case) for case in format_3.CASES)]
pytestmark = pytest.mark.slow
each_run = pytest.mark.parametrize(("version", "case"), RUNS)


@pytest.fixture
def stored(version, case, tmp_path):
    shutil.unpack_archive({2: format_2, 3: format_3}[version].ARCHIVE, tmp_path, filter="data")
    return tmp_path / case


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))


@each_run
def test_a_result_opens_and_gives_its_files_and_pixels_again(stored, version):
    result, then = open_result(stored / "finished").load(), np.load(stored / "values.npz")
    assert result.attrs["format_version"] == version
    assert result.attrs["model"] == stored.name.replace("like", "classes")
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


@each_run
def test_a_checkpoint_resumes(stored, two_workers):
    move_input(stored / "stopped", scene_in(stored))
    notices = run(scene_in(stored), stored / "stopped", two_workers, **format_3.options_for(stored))
    where = "the tiles that were written" if stored.name == "like" else "sweep 40 of 70"
    assert f"from {where}" in notices and "damaged" not in notices
    result, then = open_result(stored / "stopped"), np.load(stored / "values.npz")
    assert result.attrs["coupled"]["streamed_pixels"] > 0
    # Another processor or release draws the last sweeps differently, so only the posterior must agree.
    for name in ("abundance", "abundance_sd"):
        assert rms(result[name].values - then[name]) < rms(then["abundance_sd"])


@pytest.mark.parametrize(("version", "case"), [(3, "powders")])
def test_a_table_of_grains_opens_resumes_and_is_used_again(stored, two_workers):
    (samples, options), then = format_3.read_powders(stored), np.load(stored / "values.npz")
    result = open_result(stored / "finished").load()
    assert result["sample"].values.tolist() == list(samples.index)
    for name in then:
        np.testing.assert_array_equal(result[name], then[name])
    assert "from sweep 40 of 70" in run(samples, stored / "stopped", two_workers, **options)
    run(samples, stored / "again", two_workers, **dict.fromkeys(OPTIONS) | {"like": stored / "finished"})
    for name in ("stopped", "again"):
        assert rms(open_result(stored / name).abundance.values - then["abundance"]) < rms(
            then["abundance_sd"]
        )
