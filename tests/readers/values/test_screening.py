"""Which bands and pixels are left out, and the options that bear on it."""

import json

import numpy as np
import pytest
from affine import Affine
from rasterio.warp import transform as reproject

from tests.readers.builders import (
    UTM,
    canvas,
    left_out,
    positions,
    said,
    scene_of,
    values_of,
    write_envi,
    write_geotiff,
)
from tiledunmix.errors import InputError
from tiledunmix.grid import Window
from tiledunmix.readers import ReadOptions, left_out_warnings

WAVELENGTH = 400 + 100 * np.arange(10)


@pytest.fixture
def cube():
    return positions(10, 12, 10)


def empty_pixels(values):
    assert np.array_equal(np.isnan(values).any(axis=2), np.isnan(values).all(axis=2))
    return np.argwhere(np.isnan(values[..., 0])).tolist()


def test_bad_bands_are_dropped_and_listed_and_the_pixels_kept(tmp_path, cube):
    good = cube[..., [1, 2, 7, 8]].copy()
    cube[..., 0] = np.random.default_rng(0).random((10, 12)) * 1e38
    cube[..., 3], cube[..., 4], cube[..., 5], cube[..., 6] = -1, np.nan, 0.25, -9999
    cube[::2, :, 9] = np.nan
    scene = scene_of(write_envi(tmp_path / "a", cube, bbl=[0] + [1] * 9, data_ignore_value=-1))
    assert scene.bands.tolist() == [1, 2, 7, 8] and np.array_equal(canvas(scene), good)
    assert scene.describe()["bands"]["dropped"] == {
        "flagged in bbl": [0],
        "without data": [3, 4, 6],
        "often without data": [9],
        "constant": [5],
    }


def test_fill_does_not_hide_a_constant_band(cube):
    cube[..., 5], cube[:4] = -0.01, -50
    assert scene_of(cube).describe()["bands"]["dropped"] == {"constant": [5]}


@pytest.mark.parametrize("fill", [0, -50, -9999, -0.005, 65535])
def test_undeclared_fill_is_masked_and_counted_in_a_warning(cube, fill):
    cube[:, :2] = fill
    scene = scene_of(cube)
    assert empty_pixels(canvas(scene)) == [[row, column] for row in range(10) for column in (0, 1)]
    assert left_out(scene) == {"undeclared fill": 20}
    assert left_out_warnings(left_out(scene))[0].startswith("20 pixels left out as undeclared fill")
    assert scene.sample(1000, 0).values.shape == (10, 100)


def test_fill_is_recognised_before_gains_make_it_look_like_a_spectrum(tmp_path, cube):
    cube[0, 0] = 0
    header = write_envi(tmp_path / "a", cube, data_offset_values=np.arange(10))
    assert empty_pixels(values_of(header)) == [[0, 0]]


def test_a_few_saturated_pixels_are_not_taken_for_fill(cube):
    cube[0, :5] = 65535
    assert left_out(scene_of(cube)) == {}


@pytest.mark.parametrize("fault", [np.nan, np.inf, -np.inf, -1, 2500, 70_000, -3.4e38])
@pytest.mark.parametrize("bands", [[0], [4, 6], [9]])
def test_a_pixel_with_nodata_in_a_few_bands_is_left_out_and_counted(tmp_path, cube, fault, bands):
    cube[3, 0, bands] = fault
    cube[7, 5] = fault
    scene = scene_of(write_envi(tmp_path / "a", cube, data_ignore_value=fault))
    assert len(scene.bands) == 10 and empty_pixels(canvas(scene)) == [[3, 0], [7, 5]]
    assert left_out(scene) == {"nodata": 1, "nodata in some bands": 1}


def test_customary_fill_in_a_few_bands_is_never_data(cube):
    cube[3, 4, 5] = -9999
    assert empty_pixels(values_of(cube)) == [[3, 4]]


def test_zeros_and_negative_values_in_a_spectrum_are_data(cube):
    cube[3, 4, 5], cube[2, 2, 4] = 0, -12
    assert np.array_equal(values_of(cube), cube)


def test_the_screening_does_not_depend_on_the_scale(cube):
    np.testing.assert_allclose(values_of(cube * 1e-9), cube * 1e-9, 1e-6)


def test_no_valid_pixel_is_refused_with_the_counts(cube):
    cube[:4], cube[4:] = np.nan, 0
    with pytest.raises(InputError, match=r"0 of 120 pixels \(48 nodata, 72 undeclared fill\)"):
        scene_of(cube).sample(100, 0)


def test_nodata_adds_to_the_declared_value_and_nan_withdraws_it(tmp_path, cube):
    cube[1, 1, 4], cube[2, 2, 4] = 0, -5
    header = write_envi(tmp_path / "a", cube, data_ignore_value=0)
    assert empty_pixels(values_of(header, nodata="-5")) == [[1, 1], [2, 2]]
    assert empty_pixels(values_of(header, nodata="nan")) == []


def test_scale_replaces_the_declared_one_and_nodata_is_in_stored_units(tmp_path, cube):
    cube[1, 1, 4] = 77
    scene = scene_of(write_envi(tmp_path / "a", cube, reflectance_scale_factor=10), scale="1000", nodata=77)
    np.testing.assert_allclose(canvas(scene)[2:], cube[2:] / 1000, 1e-6)
    assert empty_pixels(canvas(scene)) == [[1, 1]] and scene.describe()["scale"] == 1000


@pytest.mark.parametrize(
    "exclude", ["450-600, 1300-1400", [(450, 600), (1300, 1400)], ["450-600", "1300-1400"]]
)
def test_exclude(tmp_path, cube, exclude):
    scene = scene_of(write_envi(tmp_path / "a", cube, wavelength=WAVELENGTH), exclude=exclude)
    assert scene.wavelength.tolist() == [400, 700, 800, 900, 1000, 1100, 1200]
    assert np.array_equal(canvas(scene), cube[..., scene.bands])


def test_exclude_that_cannot_do_what_was_meant(tmp_path, cube):
    header = write_envi(tmp_path / "a", cube, wavelength=WAVELENGTH)
    assert "holds no band" in said(scene_of(header, exclude="1.3-1.4"), "warnings")
    with pytest.raises(InputError, match="None of the 10 bands is left"):
        scene_of(header, exclude="0-3000")
    with pytest.raises(InputError, match="states none"):
        scene_of(cube, exclude="400-500")


@pytest.mark.parametrize("window", ["2,3,4,5", "2:6,3:8", (2, 3, 4, 5), np.s_[2:6, 3:8], ((2, 6), (3, 8))])
def test_window_spellings(window):
    assert ReadOptions(window=window).window == Window(2, 3, 4, 5)


@pytest.mark.parametrize(
    "options",
    [
        {"window": "1,2,3"},
        {"window": "5:2,0:3"},
        {"window": "0,0,2.5,3"},
        {"window": "-1,0,2,3"},
        {"window": "8,0,3,3"},
        {"scale": 0},
        {"scale": "nan"},
        {"nodata": "none"},
        {"exclude": "1400"},
        {"exclude": "1445-1340"},
        {"mask": 3},
    ],
)
def test_bad_options_are_refused_by_name(cube, options):
    with pytest.raises(InputError, match=f"--{next(iter(options))}"):
        scene_of(cube, **options)


def test_options_survive_a_trip_through_json():
    options = ReadOptions(nodata="-inf", scale="100", exclude="1-2,3-4", window="1,2,3,4", mask="a.tif")
    assert ReadOptions(**json.loads(json.dumps(options.to_json(), allow_nan=False))) == options


def test_a_mask_of_the_cubes_shape_works_with_a_window(tmp_path, cube):
    mask = np.zeros((10, 12), np.uint8)
    mask[4, 5] = mask[0, 0] = 7
    np.save(tmp_path / "mask.npy", mask)
    forms = mask, mask > 0, tmp_path / "mask.npy", write_envi(tmp_path / "m", mask[..., None], dtype="u1")
    for form in forms:
        scene = scene_of(write_geotiff(tmp_path / "a.tif", cube), mask=form, window="2,3,5,5")
        assert empty_pixels(canvas(scene)) == [[2, 2]] and left_out(scene) == {"masked": 1}


def test_a_mask_on_another_grid_is_laid_on_by_position(tmp_path, cube):
    path = write_geotiff(tmp_path / "a.tif", cube)
    coarse = write_geotiff(
        tmp_path / "m.tif", np.uint8([[[0], [1]]]), UTM @ Affine.translation(2, 4) @ Affine.scale(2)
    )
    assert empty_pixels(values_of(path, mask=coarse)) == [[4, 4], [4, 5], [5, 4], [5, 5]]
    (longitude,), (latitude,) = reproject("EPSG:32633", "EPSG:4326", *zip(UTM @ (3.5, 7.5), strict=True))
    spot = Affine(1e-4, 0, longitude - 5e-5, 0, -1e-4, latitude + 5e-5)
    geographic = write_geotiff(tmp_path / "g.tif", np.uint8([[[1]]]), spot, "EPSG:4326")
    assert empty_pixels(values_of(path, mask=geographic)) == [[7, 3]]


def test_a_mask_that_does_not_fit_is_refused(tmp_path, cube):
    path = write_geotiff(tmp_path / "a.tif", cube)
    with pytest.raises(InputError, match="12 × 10 pixels and the cube 10 × 12"):
        scene_of(path, mask=np.zeros((12, 10)))
    elsewhere = write_geotiff(
        tmp_path / "m.tif", np.ones((10, 12, 1), "u1"), UTM @ Affine.translation(500, 0)
    )
    with pytest.raises(InputError, match="covers none of the input"):
        scene_of(path, mask=elsewhere)
