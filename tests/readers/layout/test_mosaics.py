import pickle

import numpy as np
import pytest
from affine import Affine
from rasterio.warp import transform as reproject

from tests.readers.builders import (
    UTM,
    canvas,
    decode_positions,
    left_out,
    positions,
    said,
    scene_of,
    write_envi,
    write_geotiff,
)
from tiledunmix.errors import InputError
from tiledunmix.grid import Window
from tiledunmix.readers import open_cube


def tile(folder, label, row, column, cube=None, **options):
    cube = positions(label=label) if cube is None else cube
    return write_geotiff(folder / f"{label}.tif", cube, UTM @ Affine.translation(column, row), **options)


def test_gaps_are_empty_and_free_and_the_first_valid_pixel_wins_an_overlap(tmp_path):
    holed = positions(label=1)
    holed[5, 6] = np.nan
    paths = [tile(tmp_path, 1, 0, 0, holed), tile(tmp_path, 2, 4, 5), tile(tmp_path, 3, -20, 0)]
    scene = scene_of(paths)
    labels = decode_positions(canvas(scene))[2]
    assert scene.shape == (30, 12) and scene.placement is None
    assert scene.grid.transform == UTM @ Affine.translation(0, -20)
    assert labels[24:26, 5:7].tolist() == [[1, 1], [1, 2]]
    assert np.isfinite(labels).sum() == scene.sample(999, 0).values.shape[1] == 3 * 42 - 4
    assert left_out(scene) == {}
    for path in paths:
        path.unlink()
    gap = Window(6, 0, 14, 12)
    assert not scene.covers(gap) and np.isnan(scene.read(gap)).all()


def test_formats_scales_and_bad_bands_may_differ(tmp_path):
    cube = positions(bands=5)
    info = "{UTM, 1, 1, 500210, 4000000, 30, 30, 33, North, WGS-84}"
    envi = write_envi(
        tmp_path / "b", cube * 2, map_info=info, reflectance_scale_factor=2, bbl=[1, 1, 1, 0, 1]
    )
    lacking = np.where(np.arange(5) == 4, np.nan, cube)
    scene = scene_of([tile(tmp_path, 1, 0, 0, lacking), envi])
    assert np.array_equal(canvas(scene), np.hstack([cube, cube])[..., :3])
    assert "b: Values are divided by 2" in said(scene)


def test_an_undeclared_difference_of_scale_is_a_warning(tmp_path):
    paths = [tile(tmp_path, 1, 0, 0), tile(tmp_path, 2, 0, 7, positions() / 10_000)]
    assert "different scales" in said(scene_of(paths), "warnings")


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"cube": positions(bands=5)}, r"2.tif has 5 bands, but .*1.tif has 4"),
        ({"wavelength": [400, 500, 630, 700]}, r"2.tif has band 2 at 630 nm, but .*1.tif at 600 nm"),
        ({}, r"2.tif states no wavelengths, but .*1.tif does"),
        ({"wavelength": [400, 500, 600, 700], "crs": None}, r"2.tif: no CRS"),
    ],
)
def test_inputs_that_do_not_go_together_are_refused(tmp_path, other, message):
    with pytest.raises(InputError, match=message):
        scene_of([tile(tmp_path, 1, 0, 0, wavelength=[400, 500, 600, 700]), tile(tmp_path, 2, 0, 7, **other)])


def test_tiles_absurdly_far_apart_are_refused(tmp_path):
    with pytest.raises(InputError, match="The mosaic has .* the limit is"):
        scene_of([tile(tmp_path, 1, 0, 0), tile(tmp_path, 2, 10**6, 10**6)])


def test_cubes_without_georeferencing_are_stacked():
    scene = scene_of([positions(2, 3), positions(4, 5, label=2)])
    assert scene.shape == (6, 5) and "stacked top to bottom" in said(scene)
    assert np.array_equal(canvas(scene)[2:], positions(4, 5, label=2))


@pytest.fixture
def lines(tmp_path):
    """Two crossing lines with nodata margins, the second in the next UTM zone and with finer pixels."""
    (x,), (y,) = reproject("EPSG:32633", "EPSG:32634", [UTM.c - 200], [UTM.f - 300])
    places = [
        (UTM @ Affine.rotation(20), "EPSG:32633"),
        (Affine(20, 0, x, 0, -20, y) @ Affine.rotation(-70), "EPSG:32634"),
    ]
    for label, (transform, crs) in enumerate(places):
        cube = positions(40, 12, label=label)
        cube[:, :3] = -9999
        write_geotiff(tmp_path / f"{label}.tif", cube, transform, crs, nodata=-9999)
    return tmp_path / "*.tif", places


def test_lines_on_different_grids_are_placed_by_nearest_neighbour(lines):
    pattern, places = lines
    scene, cube = scene_of(pattern), open_cube(pattern)
    assert scene.sample(9999, 0).values.shape[1] == 2 * 40 * 9
    assert not scene.grid.rotated and scene.grid.crs.to_epsg() == 32633
    assert scene.grid.transform.a == pytest.approx(20, rel=0.01)
    x, y = (axis.ravel() for axis in np.meshgrid(cube.x, cube.y))
    expected, covering = np.full((len(x), 4), np.nan), 0
    for label, (transform, crs) in reversed(list(enumerate(places))):
        columns, rows = np.floor(~transform @ np.array(reproject("EPSG:32633", crs, x, y))).astype(int)
        inside = (rows >= 0) & (rows < 40) & (columns >= 3) & (columns < 12)
        expected[inside] = positions(40, 12, label=label)[rows[inside], columns[inside]]
        covering += inside
    assert (covering == 2).any()
    np.testing.assert_array_equal(cube.values.reshape(-1, 4), expected)


def test_a_window_of_such_lines_is_on_the_output_grid(lines):
    window = Window(15, 20, 10, 12)
    np.testing.assert_array_equal(open_cube(lines[0], window=window), open_cube(lines[0])[window.slices])
    assert np.prod(scene_of(lines[0], window=window).shape) < np.prod(scene_of(lines[0]).shape) / 2


@pytest.mark.slow
def test_hundreds_of_files_make_a_small_scene(tmp_path):
    for index in range(300):
        row, column = divmod(index, 20)
        info = f"{{UTM, 1, 1, {90 * column}, {-60 * row}, 30, 30, 33, North, WGS-84}}"
        cube = positions(2, 3, 200, label=index)
        write_envi(tmp_path / f"{index:03}.img", cube, map_info=info, wavelength=400 + 5 * np.arange(200))
    scene = scene_of(tmp_path / "*")
    assert np.array_equal(decode_positions(canvas(scene))[2][::2, ::3].ravel(), np.arange(300))
    assert len(pickle.dumps(scene)) < 300 * 1500
