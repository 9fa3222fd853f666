"""A result finds its input again."""

import shutil

import numpy as np
import pytest

from tests.readers.builders import canvas, scene_of, write_envi
from tests.readers.kinds import CUBE, KINDS, PATCH, WAVELENGTH, write_kinds
from tests.runs import OPTIONS, run
from tiledunmix import InputError, open_cube, open_result, pixel_posterior
from tiledunmix.model.endmembers import settling
from tiledunmix.pipeline.inputs import inputs_of
from tiledunmix.results.origin import reopen_scene
from tiledunmix.results.stored import load_result
from tiledunmix.settings import Settings

SETTINGS = Settings.from_options(**OPTIONS)


@pytest.fixture(autouse=True)
def short_chains(monkeypatch):
    """On so few pixels a chain never settles, and nothing here needs it to."""
    monkeypatch.setattr(settling, "MOST_SWEEPS", settling.FIRST_ROUND)


def same(scene, values):
    return np.array_equal(canvas(scene), values, equal_nan=True)


def test_the_input_is_found_from_anywhere_and_accepted_in_any_form(two_workers, tmp_path, monkeypatch):
    (folder := tmp_path / "data").mkdir()
    write_envi(folder / "a.img", 100 * CUBE, wavelength=WAVELENGTH, reflectance_scale_factor=100)
    np.save(folder / "mask.npy", PATCH)
    options = {"mask": "mask.npy", "window": "0,1,12,8", "exclude": "500-600"}
    monkeypatch.chdir(folder)
    run("a.hdr", tmp_path / "out", two_workers, **options)
    values, lazy = canvas(scene_of("a.hdr", **options)), open_cube("a.hdr", **options)
    monkeypatch.chdir(tmp_path)
    result = open_result("out")
    assert (
        inputs_of(reopen_scene(result), SETTINGS, {}).identity["scene"] == result.attrs["identity"]["scene"]
    )
    for cube in (None, 100 * CUBE, lazy, lazy.compute(), lazy.values):
        scene = reopen_scene(result, cube)
        assert same(scene, values) and np.array_equal(scene.bands, result.band)

    shutil.move(folder, "moved")
    with pytest.raises(InputError, match=r"a.img, has moved or changed.*--input \(`cube=`"):
        reopen_scene(result)
    for opened in (result, load_result("out")):  # The mask has gone too, and the result stands in for it.
        assert same(scene := reopen_scene(opened, "moved/a.hdr"), values)
        assert inputs_of(scene, SETTINGS, {}).identity["scene"]["masks"]
    with pytest.raises(InputError, match="not the one"):
        reopen_scene(result, 100 * CUBE[::-1])


@pytest.mark.slow
def test_an_array_must_be_given_again(two_workers, tmp_path):
    run(CUBE, tmp_path, two_workers, mask=PATCH)
    with pytest.raises(InputError, match="array in memory.*--input"):
        reopen_scene(open_result(tmp_path))
    assert same(reopen_scene(open_result(tmp_path), CUBE.copy()), np.where(PATCH[..., None], np.nan, CUBE))


@pytest.mark.slow
def test_a_swath_whose_mask_is_lost_serves_single_pixels_but_no_run(two_workers, tmp_path, monkeypatch):
    write_kinds(tmp_path)
    monkeypatch.chdir(tmp_path)
    inputs, options = KINDS["swath"]
    run(inputs, "out", two_workers, **options)
    result, values = open_result("out"), canvas(scene_of(inputs, **options))
    shutil.move("flags.nc", "elsewhere.nc")
    assert np.isfinite(pixel_posterior(result, inputs, [(5, 5)], draws=5)).all()
    with pytest.raises(InputError, match="mask .*flags.nc.* cannot be found"):
        inputs_of(reopen_scene(result), SETTINGS, {})
    assert same(scene := reopen_scene(result, mask="elsewhere.nc"), values) and not scene.lost_masks
