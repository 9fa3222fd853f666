import numpy as np
import pytest
import rioxarray  # noqa: F401 (the accessor)
import xarray as xr
from affine import Affine
from rasterio.crs import CRS

from tests.readers.builders import UTM
from tiledunmix.grid import Grid, Window, north_up, split

ZONE_33 = CRS.from_epsg(32633)


def test_tiles_cover_a_window_exactly_once():
    counts = np.zeros((12, 15), int)
    for tile in split(Window(1, 2, 10, 11), (4, 3)):
        counts[tile.slices] += 1
    assert (counts[1:11, 2:13] == 1).all() and counts.sum() == 110


def test_windows_that_only_touch_do_not_intersect():
    assert Window(0, 0, 2, 2).intersection(Window(2, 0, 2, 2)) is None
    assert Window(0, 0, 3, 3).intersection(Window(2, 1, 5, 5)) == Window(2, 1, 1, 2)


@pytest.mark.parametrize("angle", [0, 42, 90])
def test_rioxarray_reads_the_coordinates_back(angle):
    grid = Grid(4, 5, UTM @ Affine.rotation(angle), ZONE_33)
    image = xr.DataArray(np.zeros(grid.shape), grid.coordinates(), ("y", "x"))
    assert image.rio.crs == ZONE_33
    assert image.rio.transform().almost_equals(grid.transform)
    assert Grid.from_json(grid.to_json()) == grid


def test_a_grid_is_aligned_only_by_whole_pixels():
    grid = Grid(4, 5, UTM @ Affine.rotation(42), ZONE_33)
    assert grid.position_of(grid.crop(Window(-3, 8, 2, 2))) == Window(-3, 8, 2, 2)
    for change in (Affine.translation(0.5, 0), Affine.scale(1.01), Affine.rotation(1)):
        assert grid.position_of(Grid(4, 5, grid.transform @ change, ZONE_33)) is None
    assert grid.position_of(Grid(4, 5, grid.transform, CRS.from_epsg(32632))) is None


def test_the_north_up_grid_holds_every_pixel_and_leaves_a_north_up_one_alone():
    rotated = Grid(20, 9, UTM @ Affine.rotation(42), ZONE_33)
    upright = north_up([rotated])
    rows, _ = upright.locate(*rotated.centres(rotated.window))
    assert (rows >= 0).all() and not upright.rotated and upright.transform.a == 30
    assert north_up([Grid(4, 5, UTM, ZONE_33)]) == Grid(4, 5, UTM, ZONE_33)
