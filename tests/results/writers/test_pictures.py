"""composite.tif and dominant.tif, and the colours that they share with every other picture."""

from xml.etree import ElementTree

import numpy as np
import pytest
import rasterio
import rasterio.shutil
from affine import Affine
from rasterio.crs import CRS

from tests.results.writers.runs import Painted
from tiledunmix import calibrate, label, open_result, unmix
from tiledunmix.grid import Grid
from tiledunmix.monitor.colours import SHADES
from tiledunmix.results.palette import colours_of
from tiledunmix.results.stored import load_result
from tiledunmix.results.writers.export import export

NAMES = ["water", "<b>tree & é\x0b", "soil"]
GRID = Grid(300, 40, Affine(5, 0, 4e5, 0, -5, 38e5) @ Affine.rotation(90), CRS.from_epsg(32611))


def stripes(rows, columns):
    """The mean of two columns has another largest endmember than either."""
    kinds = np.array([[0.55, 0.45, 0], [0, 0.45, 0.55], [0, 1, 0]])
    abundance = kinds[np.where(rows < 200, columns % 2, 2).astype(int)].T
    return {"abundance": abundance, "abundance_sd": abundance / 10, "rmse": np.full(rows.shape, 0.01)}


@pytest.fixture(scope="module")
def painted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pictures")
    Painted(folder, GRID, stripes, lambda rows, columns: columns >= 8, NAMES).finish()
    return folder


def channels_of(folder):
    return np.array([list(bytes.fromhex(colour[1:])) for colour in colours_of(open_result(folder))])


def read(path, **options):
    with rasterio.open(path, **options) as raster:
        return raster.read()


def test_the_composite_blends_the_colours_and_is_clear_without_data(painted):
    with rasterio.open(painted / "composite.tif") as raster:
        assert [band.name for band in raster.colorinterp] == ["red", "green", "blue", "alpha"]
        assert (raster.nodata, raster.crs, raster.overviews(1)) == (None, GRID.crs, [2])
    for level in ({}, {"overview_level": 0}):
        picture, fractions = (read(painted / f"{name}.tif", **level) for name in ("composite", "abundance"))
        expected = np.einsum("ec,eyx->cyx", channels_of(painted), np.nan_to_num(fractions))
        np.testing.assert_allclose(picture[:3], expected, atol=0.501)
        np.testing.assert_array_equal(picture[3], 255 * np.isfinite(fractions[0]))


def test_the_dominant_map_has_colours_and_names_and_its_overview_picks(painted, tmp_path):
    fractions = open_result(painted).abundance.values
    expected = np.where(np.isnan(fractions[0]), 0, fractions.argmax(axis=0) + 1)
    with rasterio.open(painted / "dominant.tif") as raster:
        np.testing.assert_array_equal(raster.read(1), expected)
        assert (raster.nodata, raster.colorinterp[0].name) == (0, "palette")
        assert [list(raster.colormap(1)[value][:3]) for value in (1, 2, 3)] == channels_of(painted).tolist()
    np.testing.assert_array_equal(read(painted / "dominant.tif", overview_level=0)[0], expected[::2, ::2])

    # rasterio cannot ask for the names, but GDAL copies what it has understood into a VRT.
    rasterio.shutil.copy(painted / "dominant.tif", tmp_path / "seen.vrt", driver="VRT")
    seen, names = ElementTree.parse(tmp_path / "seen.vrt"), ["water", "<b>tree & é", "soil"]
    assert [(each.text or "").strip() for each in seen.iter("Category")] == ["", *names]
    rows = [[cell.text.strip() for cell in row] for row in seen.iter("Row")]
    assert [row[:2] for row in rows] == [[str(value), name] for value, name in enumerate(names, 1)]
    assert [list(map(int, row[2:])) for row in rows] == channels_of(painted).tolist()


def test_both_are_turned_north_up(painted):
    before = {name: read(painted / name) for name in ("composite.tif", "dominant.tif")}
    export(painted, north_up=True)
    turned = {name: read(painted / name) for name in before}
    export(painted)
    for name, values in before.items():
        np.testing.assert_array_equal(turned[name], np.rot90(values, -1, (1, 2)))


@pytest.mark.parametrize("opener", [open_result, load_result])
def test_a_selection_keeps_its_colours_even_if_the_result_recorded_none(unbroken, opener):
    result = opener(unbroken)
    whole = colours_of(result)
    for recorded in (result.attrs["colours"], {}, dict.fromkeys(result.attrs["colours"], "red; top: 0")):
        result.attrs["colours"] = recorded
        assert colours_of(result.isel(endmember=[2, 1])) == [whole[2], whole[1]]
        assert colours_of(result.isel(endmember=1)) == [whole[1]]


@pytest.mark.slow
def test_a_new_name_brings_its_colour(unbroken):
    named = label(unbroken, {"lake": [1]}, quiet=True)
    assert colours_of(named)[0] == SHADES["water"][0] != colours_of(open_result(unbroken))[0]


@pytest.mark.slow
def test_like_and_calibrate_keep_the_recorded_colours(scene, finished, two_workers):
    chosen = colours_of(open_result(finished))[0]
    for name in (".zattrs", ".zmetadata"):  # No rule gives this one, so it can only be carried over.
        path = finished / "result.zarr" / name
        path.write_bytes(path.read_bytes().replace(chosen.encode(), b"#123456"))
    result = open_result(finished)
    plots = result.abundance.drop_vars(["x", "y", "spatial_ref"], errors="ignore").to_series().unstack(0)
    plots = plots.dropna()[::40].rename_axis(["row", "column"]) ** 2
    plots.div(plots.sum(axis=1), axis=0).to_csv(finished / "plots.csv")
    again = unmix(scene, like=finished, sweeps=50, client=two_workers, quiet=True)
    assert colours_of(result)[0] == "#123456"
    assert colours_of(again) == colours_of(calibrate(result, finished / "plots.csv")) == colours_of(result)
