import json
import subprocess
import sys
import zipfile
from subprocess import PIPE

import fsspec
import numpy as np
import pytest
import rasterio
import shapely
from affine import Affine
from rasterio.crs import CRS

from tests.readers.features import write_features
from tests.systems import as_on_a_server
from tiledunmix.errors import InputError
from tiledunmix.grid import Grid, reproject
from tiledunmix.readers import ReadOptions, open_scene
from tiledunmix.readers.vectors import is_vector, read_features

UTM = CRS.from_epsg(32633)
GRID = Grid(20, 30, Affine.translation(400_000, 5_800_000) @ Affine.rotation(25) @ Affine.scale(30, -30), UTM)
SHAPES = [shapely.box(2, 3, 7, 5), shapely.Point(10.5, 4.5)]
GIS = """
import sqlite3, sys
database = sqlite3.connect(sys.argv[1], isolation_level=None)
for statement in sys.stdin:
    print(database.execute(statement).fetchall(), flush=True)
"""


def on_map(shapes, crs, grid=GRID):
    def move(points):
        return np.column_stack(reproject(*(grid.transform @ tuple(points.T)), grid.crs, CRS.from_string(crs)))

    return shapely.transform(shapes, move)


def assert_same(found, expected):
    assert shapely.hausdorff_distance(found, expected).max() < 1e-3


@pytest.mark.parametrize("name", ["a.gpkg", "a.geojson", "a!b [1].gpkg"])
@pytest.mark.parametrize("crs", ["EPSG:32633", "EPSG:4326", "EPSG:3035"])
def test_features_in_any_crs_come_in_pixel_coordinates(tmp_path, name, crs):
    path = write_features(tmp_path / name, on_map(SHAPES, crs), crs, kind=["roof", "forêt"])
    features = read_features(path, GRID)
    assert is_vector(path)
    assert_same(features.geometries, SHAPES)
    assert list(features.fields["kind"]) == ["roof", "forêt"]


@pytest.mark.parametrize("name", ["a.gpkg", "plot #2.gpkg"])
def test_edits_count_while_a_gis_still_has_the_geopackage_open(tmp_path, name):
    path = write_features(tmp_path / "new.gpkg", SHAPES[:1] * 3, None).rename(tmp_path / name)
    cube = np.random.default_rng(0).random((20, 30, 12))

    def fingerprint():
        return open_scene(cube, ReadOptions(mask=str(path))).fingerprint()

    # In a process of its own, since a process's locks do not hold against itself.
    with subprocess.Popen([sys.executable, "-c", GIS, path], stdin=PIPE, stdout=PIPE, text=True) as gis:

        def execute(statement):
            print(statement, file=gis.stdin, flush=True)
            return gis.stdout.readline().strip()

        assert execute("PRAGMA journal_mode = WAL") == "[('wal',)]"
        seen, saved = [fingerprint()], path.read_bytes()
        assert execute("SELECT count(*) FROM new") == "[(3,)]"
        assert fingerprint() == seen[0]
        for left in (2, 1):
            execute(f"DELETE FROM new WHERE fid > {left}")
            assert len(read_features(path, Grid(20, 30)).geometries) == left
            assert fingerprint() not in seen
            seen.append(fingerprint())
        assert fingerprint() == seen[-1]
        assert path.read_bytes() == saved


@pytest.mark.parametrize("name", ["a.gpkg", "a.shp"])
def test_features_are_read_by_a_path_that_names_a_server(tmp_path, name):
    path = write_features(tmp_path / name, SHAPES[:1], None)
    assert is_vector(as_on_a_server(path))
    assert_same(read_features(as_on_a_server(path), Grid(20, 30)).geometries, SHAPES[:1])


def test_a_shapefile_is_read_plain_zipped_and_at_a_url(tmp_path):
    plain = write_features(tmp_path / "a.shp", on_map(SHAPES[:1], "EPSG:4326"), "EPSG:4326", kind=["roof"])
    parts = list(tmp_path.iterdir())
    with zipfile.ZipFile(tmp_path / "b.zip", "w") as archive:
        archive.writestr("__MACOSX/sites/._a.shp", "")
        for part in parts:
            archive.write(part, f"sites/{part.name}")
            fsspec.filesystem("memory").pipe_file(f"/{tmp_path.name}/{part.name}", part.read_bytes())
    for location in (plain, tmp_path / "b.zip", f"memory://{tmp_path.name}/a.shp"):
        assert is_vector(location)
        assert_same(read_features(location, GRID).geometries, SHAPES[:1])


def test_a_polygon_far_larger_than_the_projection_keeps_its_edge(tmp_path):
    longitude, latitude = shapely.get_coordinates(on_map(SHAPES[1], "EPSG:4326"))[0]
    path = write_features(tmp_path / "a.gpkg", [shapely.box(-179, -80, 179, latitude)], "EPSG:4326")
    (south,) = read_features(path, GRID).geometries
    assert south.boundary.distance(SHAPES[1]) < 1e-3
    assert south.contains(shapely.Point(10.5, 8)) and not south.contains(shapely.Point(10.5, 1))


@pytest.mark.parametrize("sign", [1, -1])
def test_without_georeferencing_coordinates_are_columns_and_rows(tmp_path, sign):
    path = write_features(tmp_path / "a.gpkg", shapely.transform(SHAPES, lambda xy: xy * (1, sign)), None)
    assert_same(read_features(path, Grid(20, 30)).geometries, SHAPES)


def test_what_cannot_be_placed_is_refused(tmp_path):
    shapes = on_map(SHAPES[:1], "EPSG:32633")
    with pytest.raises(InputError, match="declares no CRS"):
        read_features(write_features(tmp_path / "a.shp", shapes, None), GRID)
    with pytest.raises(InputError, match="longitude and latitude"):
        read_features(write_features(tmp_path / "a.geojson", shapes, None), GRID)
    path = write_features(tmp_path / "a.gpkg", shapes, "EPSG:32633", layer="clouds")
    with pytest.raises(InputError, match="no georeferencing"):
        read_features(path, Grid(20, 30))
    with pytest.raises(InputError, match="2 layers: 'clouds', 'lakes'"):
        read_features(write_features(path, shapes, "EPSG:32633", layer="lakes"), GRID)


def test_rasters_and_other_json_are_not_vectors(tmp_path):
    profile = {"height": 4, "width": 4, "count": 1, "dtype": "uint8", "crs": UTM}
    with rasterio.open(tmp_path / "a.gpkg", "w", "GPKG", transform=Affine.scale(30, -30), **profile) as file:
        file.write(np.ones((1, 4, 4), "u1"))
    (tmp_path / "a.json").write_text(json.dumps({"type": "table"}))
    (tmp_path / "b.json").write_text(shapely.to_geojson(SHAPES[0]))
    assert [is_vector(tmp_path / name) for name in ("a.gpkg", "a.json", "b.json")] == [False, False, True]


@pytest.mark.parametrize("encoding", ["utf-16", "cp1252", "utf-8-sig"])
def test_geojson_in_any_encoding_and_with_no_feature_lost(tmp_path, encoding):
    path = write_features(tmp_path / "a.geojson", on_map(SHAPES, "EPSG:4326"), "EPSG:4326", kind=["é", "b"])
    content = path.read_text("utf-8")
    path.write_text(content, encoding)
    features = read_features(path, GRID)
    assert_same(features.geometries, SHAPES)
    assert list(features.fields["kind"]) == ["é", "b"]
    path.write_text(content.replace('"Polygon"', '"Polygone"'), encoding)
    with pytest.raises(InputError, match="Only 1 of the 2 geometries"):
        read_features(path, GRID)
