import numpy as np
import pytest
import shapely
from affine import Affine
from rasterio.warp import transform

from tests.readers.builders import UTM, decode_positions, positions, scene_of, write_emit, write_geotiff
from tests.readers.features import write_features
from tiledunmix.errors import InputError
from tiledunmix.readers.library import read_known, read_labelled

TURNED = UTM @ Affine.rotation(42)
# In columns and rows: a pixel's centre, a block of 2 × 3 pixels, and a patch that holds no centre.
SITES = [shapely.Point(5.5, 0.5), shapely.box(1, 2, 4, 4), shapely.box(6.1, 5.1, 6.3, 5.3)]
UNDER = {"roof": {(0, 5), (5, 6)}, "grass": {(row, column) for row in (2, 3) for column in (1, 2, 3)}}


def write_sites(path, shapes=SITES, cover=("roof", "grass", "roof"), grid=UTM, crs="EPSG:32633", to=None):
    def move(points):
        return np.column_stack(transform(crs, to or crs, *(grid @ tuple(points.T))))

    return write_features(path, shapely.transform(shapes, move), to or crs, cover=cover)


def members(path, scene):
    return read_labelled(path, "cover", (), scene).members(scene, scene.sample(10, 0).values)


def pixels_by_class(found):
    rows, columns, _ = decode_positions(found.spectra)
    pixels = list(zip(rows.tolist(), columns.tolist(), strict=True))
    assert len(set(pixels)) == len(pixels) == len(set(found.names))
    return {
        label: {pixels[at] for at in np.flatnonzero(found.labels == code)}
        for code, label in enumerate(found.classes)
    }


@pytest.mark.parametrize("grid", [UTM, TURNED], ids=["north-up", "turned"])
@pytest.mark.parametrize(
    ("file", "crs"), [("a.gpkg", None), ("a.gpkg", "EPSG:3857"), ("a.geojson", "EPSG:4326")]
)
def test_members_are_the_pixels_under_the_sites(tmp_path, grid, file, crs):
    scene = scene_of(write_geotiff(tmp_path / "a.tif", positions(), grid))
    assert pixels_by_class(members(write_sites(tmp_path / file, grid=grid, to=crs), scene)) == UNDER


def test_a_shapefile_with_numeric_codes_and_one_missing(tmp_path):
    points = shapely.points([0.5, 1.5, 2.5], 0.5)
    path = write_sites(tmp_path / "a.shp", points, [7, np.nan, 12])
    found = members(path, scene_of(write_geotiff(tmp_path / "a.tif", positions())))
    assert pixels_by_class(found) == {"7": {(0, 0)}, "12": {(0, 2)}}
    assert "Left out for having no label: 1 site (site 2)." in found.notes


def test_a_window_and_a_mosaic_of_different_grids(tmp_path):
    first = write_geotiff(tmp_path / "a.tif", positions())
    second = write_geotiff(tmp_path / "b.tif", positions(label=2), UTM @ Affine.translation(20.4, 0))
    path = write_sites(tmp_path / "a.gpkg")
    found = members(path, scene_of(first, window=((1, 6), (2, 7))))
    assert pixels_by_class(found) == {"roof": {(5, 6)}, "grass": {(2, 2), (2, 3), (3, 2), (3, 3)}}
    assert "Left out for lying off the scene: 1 site (site 1)." in found.notes
    path = write_sites(tmp_path / "b.gpkg", shapely.points([1.5, 23.7], 2.5), ["a", "b"])
    found = members(path, scene_of([first, second]))
    assert pixels_by_class(found) == {"a": {(2, 1)}, "b": {(2, 3)}}
    assert decode_positions(found.spectra)[2].tolist() == [1, 2]


def test_sites_on_a_swath(tmp_path):
    scene = scene_of(write_emit(tmp_path / "a.nc", positions(bands=5)))
    # The look-up table turns the swath a quarter, inside a border of one pixel.
    points = shapely.points([1.5, 3.5], [1.5, 7.5])
    path = write_sites(tmp_path / "a.gpkg", points, ["a", "b"], scene.grid.transform, "EPSG:4326")
    assert pixels_by_class(members(path, scene)) == {"a": {(0, 6)}, "b": {(2, 0)}}


def test_pixels_without_data_or_of_two_classes_are_left_out(tmp_path):
    cube = positions()
    cube[0, 5] = cube[2, 1] = np.nan
    scene = scene_of(write_geotiff(tmp_path / "a.tif", cube))
    shapes = [*SITES, shapely.Point(2.5, 2.5), shapely.Point(3.5, 3.5)]
    found = members(
        write_sites(tmp_path / "a.gpkg", shapes, ["roof", "grass", "roof", "roof", "grass"]), scene
    )
    assert pixels_by_class(found) == {"roof": {(5, 6)}, "grass": UNDER["grass"] - {(2, 1), (2, 2)}}
    assert "Left out for lying on nodata or masked pixels: 1 site (site 1)." in found.notes
    with pytest.raises(InputError, match="no member for 'roof'"):
        members(write_sites(tmp_path / "b.gpkg", SITES[:2], ["roof", "grass"]), scene)


def test_large_polygons_are_thinned_evenly_and_small_ones_kept_whole(tmp_path):
    scene = scene_of(write_geotiff(tmp_path / "a.tif", positions(300, 300)))
    shapes = [shapely.box(0, 0, 300, 200), shapely.box(0, 200, 300, 290), shapely.box(0, 295, 5, 299)]
    path = write_sites(tmp_path / "a.gpkg", shapes, ["a", "b", "c"])
    found = pixels_by_class(members(path, scene))
    assert [len(found[label]) for label in "abc"] == [4990, 4990, 20]
    counts, *_ = np.histogram2d(*np.transpose(list(found["a"])), 4, [(0, 200), (0, 300)])
    assert counts.min() > 0.8 * counts.max()
    assert pixels_by_class(members(path, scene)) == found


def test_a_polygon_that_only_touches_the_scene_is_off_it(tmp_path):
    path = write_sites(
        tmp_path / "a.gpkg", [*SITES, shapely.box(7, 0, 9, 2)], ["roof", "grass", "roof", "grass"]
    )
    assert pixels_by_class(members(path, scene_of(write_geotiff(tmp_path / "a.tif", positions())))) == UNDER


def test_sites_need_classes_and_must_lie_on_the_scene(tmp_path):
    with pytest.raises(InputError, match=r"points or polygons.*--classes FIELD.*'cover' \(2 classes"):
        read_known(write_sites(tmp_path / "a.gpkg"))
    elsewhere = scene_of(write_geotiff(tmp_path / "a.tif", positions(), UTM @ Affine.translation(500, 0)))
    with pytest.raises(InputError, match="No site .* lies on the scene"):
        members(tmp_path / "a.gpkg", elsewhere)
