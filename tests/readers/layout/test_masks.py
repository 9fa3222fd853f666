"""What means "masked" in a raster, and polygons as masks."""

import json
import pickle

import numpy as np
import pytest
import rasterio
import shapely
import xarray as xr
from affine import Affine
from rasterio.crs import CRS
from rasterio.enums import ColorInterp

from tests.readers.builders import (
    UTM,
    canvas,
    positions,
    said,
    scene_of,
    write_emit,
    write_envi,
    write_geotiff,
)
from tests.readers.features import write_features
from tiledunmix.errors import InputError
from tiledunmix.grid import reproject
from tiledunmix.readers import open_cube

CUBE = positions(6, 7, 5)
CLOUD = np.zeros((6, 7), bool)
CLOUD[1:3, 2:5] = True
OUTLINE = shapely.box(2.2, 0.7, 5.4, 3.1)
NEWER_FLAGS = ["Cloud Flag", "Cirrus Flag", "Water Flag", "Dilated Cloud Flag", "SpecTf-Cloud Probability"]
NEWER_FLAGS += ["SpecTf-Cloud Flag", "SpecTf-Buffer Distance"]


@pytest.fixture
def cube(tmp_path):
    return write_geotiff(tmp_path / "cube.tif", CUBE)


def hidden(inputs, mask, **options):
    return np.isnan(canvas(pickle.loads(pickle.dumps(scene_of(inputs, mask=mask, **options))))[..., 0])


def write_outlines(path, shapes, crs="EPSG:4326", transform=UTM, source="EPSG:32633"):
    def move(points):
        return np.column_stack(
            reproject(*(transform @ tuple(points.T)), *map(CRS.from_string, (source, crs)))
        )

    return write_features(path, shapely.transform(shapes, move), crs)


@pytest.mark.parametrize(
    ("dtype", "elsewhere", "nodata"),
    [
        ("u1", 255, 255),
        ("f4", np.nan, None),
        ("f4", -3.4028235e38, -3.4028235e38),
        ("i4", 2**31 - 1, 2**31 - 1),
    ],
)
def test_nodata_and_nan_mask_nothing(tmp_path, cube, dtype, elsewhere, nodata):
    flags = np.where(CLOUD, 1, elsewhere).astype(dtype)[..., None]
    finer = flags.repeat(3, 0).repeat(3, 1)
    labelled = xr.DataArray(flags[..., 0], dims=("y", "x"), name="mask")
    labelled.to_netcdf(tmp_path / "c.nc", engine="h5netcdf", encoding={"mask": {"_FillValue": nodata}})
    for mask in (
        write_geotiff(tmp_path / "a.tif", flags, nodata=nodata),
        write_geotiff(tmp_path / "b.tif", finer, UTM @ Affine.scale(1 / 3), nodata=nodata),
        tmp_path / "c.nc",
        write_envi(tmp_path / "d.img", flags, dtype=dtype, data_ignore_value=nodata),
    ):
        assert np.array_equal(hidden(cube, mask), CLOUD)


@pytest.mark.parametrize("colours", [1, 2, 3])
@pytest.mark.parametrize("background", [(0, 255), (255, 0)], ids=["opaque black", "transparent white"])
def test_alpha_masks_nothing(tmp_path, cube, colours, background):
    layers = [np.where(CLOUD, 200, background[0])] * colours + [np.where(CLOUD, 255, background[1])]
    with rasterio.open(write_geotiff(tmp_path / "m.tif", np.dstack(layers).astype("u1")), "r+") as file:
        file.colorinterp = [*file.colorinterp[:-1], ColorInterp.alpha]
    assert np.array_equal(hidden(cube, tmp_path / "m.tif"), CLOUD)
    assert "alpha" in said(scene_of(cube, mask=tmp_path / "m.tif"))


def test_where_a_masks_own_mask_band_hides_it_nothing_is_masked(tmp_path, cube):
    with rasterio.open(write_geotiff(tmp_path / "m.tif", np.ones((6, 7, 1), "u1")), "r+") as file:
        file.write_mask(CLOUD)
    assert np.array_equal(hidden(cube, tmp_path / "m.tif"), CLOUD)


def test_spectfs_flag_replaces_emits_thresholds_in_any_format(tmp_path):
    flags = np.zeros((6, 7, 7))
    flags[4:, :, [0, 2, 3]], flags[..., [4, 6]], flags[CLOUD, 5], flags[0, 0, 1] = 1, 0.3, 1, 1
    flags[5, 6] = -9999
    expected = CLOUD.copy()
    expected[0, 0] = True
    swath = write_emit(tmp_path / "a.nc", CUBE)
    for mask in (
        write_emit(tmp_path / "m.nc", flags, variable="mask", flags=NEWER_FLAGS),
        write_envi(tmp_path / "m.img", flags, band_names=NEWER_FLAGS),
    ):
        assert np.array_equal(hidden(swath, mask), expected)
        assert "count: Cirrus Flag, SpecTf-Cloud Flag." in said(scene_of(swath, mask=mask))


@pytest.mark.parametrize(
    ("name", "crs"), [("m.geojson", "EPSG:4326"), ("m.shp", "EPSG:3857"), ("m.gpkg", "EPSG:32633")]
)
def test_polygons_mask_the_pixels_whose_centres_they_hold(tmp_path, name, crs):
    transform = UTM @ Affine.rotation(42)
    cube = write_geotiff(tmp_path / "a.tif", CUBE, transform)
    write_outlines(tmp_path / name, [OUTLINE, shapely.box(90, 90, 99, 99)], crs, transform)
    assert np.array_equal(hidden(cube, tmp_path / "m.*"), CLOUD)
    assert np.array_equal(hidden(cube, tmp_path / name, window="2:6,3:7"), CLOUD[2:, 3:])
    assert "polygons" in said(scene_of(cube, mask=tmp_path / name))


def test_holes_overlaps_and_crossed_outlines(tmp_path, cube):
    ring = shapely.box(0, 0, 3, 3).difference(shapely.box(1, 1, 2, 2))
    overlapping = shapely.MultiPolygon([shapely.box(4, 0, 6, 1), shapely.box(5, 0, 7, 1)])
    bow = shapely.Polygon([(0, 3.6), (7, 5.4), (7, 3.6), (0, 5.4)])
    mask = write_outlines(tmp_path / "m.gpkg", [ring, overlapping, bow, shapely.Point(3.5, 2.5)])
    flags = hidden(cube, mask)
    assert flags[:3].sum(axis=1).tolist() == [6, 2, 3] and flags[4, [0, 1, 5, 6]].all()
    assert "1 such feature" in said(scene_of(cube, mask=mask), "warnings")


def test_polygons_span_a_mosaic_and_join_a_raster_mask(tmp_path, cube):
    east = write_geotiff(tmp_path / "east.tif", CUBE, UTM @ Affine.translation(7, 0))
    outlines = write_outlines(tmp_path / "m.gpkg", [shapely.box(5, 4, 9, 5)])
    expected = np.hstack([CLOUD, np.zeros_like(CLOUD)])
    expected[4, 5:9] = True
    masks = [outlines, write_geotiff(tmp_path / "m.tif", CLOUD[..., None].astype("u1"))]
    assert np.array_equal(hidden([cube, east], masks), expected)
    before = scene_of([cube, east], mask=outlines).fingerprint()
    outlines.unlink()
    write_outlines(outlines, [shapely.box(5, 3, 9, 5)])
    assert len(before["masks"]) == 1 and scene_of([cube, east], mask=outlines).fingerprint() != before


def test_polygons_on_an_emit_swath(tmp_path):
    swath = write_emit(tmp_path / "a.nc", CUBE)
    transform = scene_of(swath).grid.transform
    mask = write_outlines(tmp_path / "m.gpkg", [OUTLINE], "EPSG:32641", transform, "EPSG:4326")
    lost = open_cube(swath, mask=mask)[..., 0].isnull() & open_cube(swath)[..., 0].notnull()
    assert np.argwhere(lost.values).tolist() == np.argwhere(CLOUD).tolist()


def test_polygons_without_a_crs_on_cubes_without_georeferencing(tmp_path):
    mask = write_features(tmp_path / "m.gpkg", [shapely.box(2, 7, 5, 9)], None)
    assert np.array_equal(hidden([CUBE, CUBE + 1], mask), np.vstack([np.zeros_like(CLOUD), CLOUD]))


def test_features_that_cannot_mask(tmp_path, cube):
    with pytest.raises(InputError, match="points or lines"):
        scene_of(cube, mask=write_outlines(tmp_path / "a.gpkg", [shapely.Point(1, 1)]))
    with pytest.raises(InputError, match="covers none"):
        scene_of(cube, mask=write_outlines(tmp_path / "b.gpkg", [shapely.box(90, 90, 99, 99)]))
    with pytest.raises(InputError, match="holds points or polygons, not a cube"):
        scene_of(tmp_path / "b.gpkg")
    (tmp_path / "c.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": []}))
    assert not hidden(cube, tmp_path / "c.geojson").any()
    assert "masks nothing" in said(scene_of(cube, mask=tmp_path / "c.geojson"), "warnings")
