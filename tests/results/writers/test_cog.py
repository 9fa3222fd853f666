import signal
from contextlib import contextmanager

import numpy as np
import pyproj
import pytest
import rasterio
from affine import Affine
from rasterio.crs import CRS

from tests.results.writers.runs import Painted, position_maps
from tests.systems import WINDOWS, built_with_rust
from tiledunmix import InputError, open_result
from tiledunmix.errors import RunError
from tiledunmix.grid import Grid
from tiledunmix.results.writers import cog, tiff
from tiledunmix.results.writers.export import export

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

UTM = CRS.from_epsg(32611)
LOCAL = CRS.from_proj4("+proj=tmerc +lat_0=12 +lon_0=34.5 +k=0.9993 +x_0=1000 +ellps=GRS80 +units=m")
NORTH_UP = Affine(5, 0, 400_000, 0, -5, 3_800_000)
GRIDS = {
    "north-up": (NORTH_UP, UTM),
    "42 degrees": (NORTH_UP @ Affine.rotation(42), UTM),
    "90 degrees": (NORTH_UP @ Affine.rotation(90), UTM),
    "270 degrees": (NORTH_UP @ Affine.rotation(270), UTM),
    "south-up": (NORTH_UP @ Affine.scale(1, -1), UTM),
    "no EPSG code": (NORTH_UP, LOCAL),
    "no CRS": (NORTH_UP @ Affine.rotation(10), None),
    "no georeferencing": (None, None),
}

BEYOND_GEOTIFF = {
    "3D UTM": CRS.from_wkt(pyproj.CRS(32611).to_3d().to_wkt()),
    "Equal Earth": CRS.from_proj4("+proj=eqearth +lon_0=20 +datum=WGS84"),
    "rotated pole": CRS.from_proj4(
        "+proj=ob_tran +o_proj=longlat +o_lat_p=40 +o_lon_p=0 +lon_0=18 +R=6371e3"
    ),
}


def assert_valid(*paths):
    """Comes last in a test, since the validator cannot be imported under Wine."""
    validate = built_with_rust("rio_cogeo").cog_validate
    assert paths and all(validate(path, strict=True) == (True, [], []) for path in paths)


def corners(transform, shape):
    return [transform @ (column, row) for row in (0, shape[0]) for column in (0, shape[1])]


def right_of_margin(rows, columns):
    return columns >= 7


@pytest.mark.parametrize(
    "kind", [pytest.param(kind, marks=() if kind == "42 degrees" else pytest.mark.slow) for kind in GRIDS]
)
def test_cogs_and_the_open_result_lie_on_the_input_grid(tmp_path, kind):
    grid = Grid(600, 45, *GRIDS[kind])
    Painted(tmp_path, grid, holds_data=right_of_margin).finish()
    result = open_result(tmp_path)
    expected = corners(grid.transform or Affine.identity(), grid.shape)

    np.testing.assert_allclose(corners(result.rio.transform(), result.rio.shape), expected, rtol=0, atol=1e-6)
    assert result.abundance.rio.crs == grid.crs
    for name in ("abundance", "abundance_sd", "rmse"):
        with rasterio.open(tmp_path / f"{name}.tif") as raster:
            np.testing.assert_allclose(corners(raster.transform, raster.shape), expected, rtol=0, atol=1e-6)
            assert raster.crs == grid.crs
            assert raster.descriptions == (("rmse",) if name == "rmse" else ("a", "b", "c"))
            assert np.isnan(raster.nodata)
            np.testing.assert_array_equal(raster.read().squeeze(), result[name])
    assert_valid(*tmp_path.glob("*.tif"))


@pytest.mark.slow
@pytest.mark.parametrize("kind", BEYOND_GEOTIFF)
def test_gdal_finds_a_crs_that_geotiff_cannot_hold(tmp_path, kind):
    crs = BEYOND_GEOTIFF[kind]
    with rasterio.Env(GDAL_PAM_ENABLED=False):
        Painted(tmp_path, Grid(20, 30, Affine(0.1, 0, 5, 0, -0.1, 9) @ Affine.rotation(42), crs)).finish()
    for north_up in (False, True, None):
        for name in ("abundance", "abundance_sd", "rmse", "composite", "dominant"):
            with rasterio.open(tmp_path / f"{name}.tif") as raster:
                assert raster.crs == crs
                assert (raster.transform.b == 0) == (north_up is None)
            (tmp_path / f"{name}.tif.aux.xml").unlink()
        export(tmp_path, north_up=bool(north_up))


def test_a_sidecar_of_the_file_before_does_not_outlive_it(tmp_path):
    Painted(tmp_path, Grid(20, 30, NORTH_UP, UTM)).finish()
    assert [path.name for path in tmp_path.glob("*.xml")] == ["dominant.tif.aux.xml"]
    (tmp_path / "rmse.tif.aux.xml").write_text("<PAMDataset><SRS>EPSG:4326</SRS></PAMDataset>")
    export(tmp_path)
    with rasterio.open(tmp_path / "rmse.tif") as raster:
        assert raster.crs == UTM


def test_overviews_average_the_data_and_keep_gaps_empty(tmp_path):
    def outside_gap(rows, columns):
        return (rows >= 512) | (columns >= 1024)

    Painted(tmp_path, Grid(600, 1200, NORTH_UP, UTM), holds_data=outside_gap, tile_shape=(256, 256)).finish()
    with rasterio.open(tmp_path / "abundance.tif") as raster:
        full, factors = raster.read(), raster.overviews(1)
    assert factors == [2, 4, 8]
    for level, factor in enumerate(factors):
        with rasterio.open(tmp_path / "abundance.tif", overview_level=level) as overview:
            means = full.reshape(3, 600 // factor, factor, -1, factor).mean(axis=(2, 4))
            np.testing.assert_allclose(overview.read(), means, atol=1e-6)
    assert np.isnan(full[0]).sum() == 512 * 1024
    assert_valid(tmp_path / "abundance.tif")


def with_members(rows, columns):
    members = np.stack([rows, columns, np.where(rows % 3, 9999, -1)]).astype(np.int16)
    return position_maps(rows, columns) | {"best_member": members}


def levels_of(path):
    with rasterio.open(path) as raster:
        levels = [raster.read()]
        for level in range(len(raster.overviews(1))):
            with rasterio.open(path, overview_level=level) as overview:
                levels.append(overview.read())
    return levels


@pytest.mark.slow
def test_patches_give_the_file_that_one_task_does_even_if_tasks_are_repeated(tmp_path, monkeypatch):
    def twice(function, items):
        if function is cog.compress_patch:
            rounds.append(len(items))
        list(map(function, items))
        return list(map(function, items))

    def outside_gap(rows, columns):
        return (rows > 520) | (columns < 300) | (columns > 1100)

    rounds = []
    painted = Painted(
        tmp_path, Grid(601, 2111, NORTH_UP, UTM), with_members, outside_gap, tile_shape=(200, 700)
    )
    painted.finish()
    whole = {path: path.read_bytes() for path in tmp_path.glob("*.tif")}
    monkeypatch.setattr(cog, "_VALUES_IN_A_PATCH", 1000)
    painted.finish(twice)
    assert rounds == [5 * 2 * 5, 7 * 2]
    assert [path.name for path in whole if path.read_bytes() != whole[path]] == []
    assert not list(tmp_path.glob(".*"))


@pytest.mark.slow
def test_a_file_beyond_classic_tiff_holds_the_same(tmp_path, monkeypatch):
    Painted(tmp_path, Grid(300, 600, *GRIDS["42 degrees"])).finish()
    classic = levels_of(tmp_path / "abundance.tif")
    monkeypatch.setattr(tiff, "_LARGEST_CLASSIC_BYTES", 0)
    export(tmp_path)
    assert (tmp_path / "abundance.tif").read_bytes()[:3] == b"II+"
    for level, expected in zip(levels_of(tmp_path / "abundance.tif"), classic, strict=True):
        np.testing.assert_array_equal(level, expected)
    assert_valid(tmp_path / "abundance.tif")


def test_a_map_of_indices_stays_whole_numbers(tmp_path):
    Painted(tmp_path, Grid(300, 40, *GRIDS["90 degrees"]), with_members, right_of_margin).finish()
    rows, columns = np.mgrid[:300, :40]
    expected = np.where(right_of_margin(rows, columns), with_members(rows, columns)["best_member"], -1)
    stored = open_result(tmp_path).best_member
    full, overview = levels_of(tmp_path / "best_member.tif")
    np.testing.assert_array_equal(stored.values, expected, strict=True)
    np.testing.assert_array_equal(full, expected, strict=True)
    np.testing.assert_array_equal(overview, expected[:, ::2, ::2])

    export(tmp_path, north_up=True)
    with rasterio.open(tmp_path / "best_member.tif") as raster:
        assert raster.nodata == -1
        np.testing.assert_array_equal(raster.read(), np.rot90(expected, -1, (1, 2)), strict=True)


@pytest.mark.parametrize("kind", ["north-up", "no EPSG code"])
@pytest.mark.skipif(WINDOWS, reason="The GDAL in rasterio's wheel for Windows lacks Blosc")
def test_gdal_opens_a_north_up_store_with_its_crs(tmp_path, kind):
    grid = Grid(20, 30, *GRIDS[kind])
    Painted(tmp_path, grid).finish()
    with rasterio.open(f'ZARR:"{tmp_path / "result.zarr"}":/abundance') as raster:
        assert raster.crs == grid.crs
        assert raster.transform.almost_equals(grid.transform)
        np.testing.assert_array_equal(raster.read(), open_result(tmp_path).abundance)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["42 degrees", "90 degrees", "south-up"])
def test_north_up_export_puts_each_pixel_at_its_map_coordinates(tmp_path, kind):
    grid = Grid(700, 60, *GRIDS[kind])
    Painted(tmp_path, grid).finish()
    export(tmp_path, north_up=True)

    with rasterio.open(tmp_path / "abundance.tif") as raster:
        values, transform = raster.read(), raster.transform
        assert (transform.a, transform.b, transform.d, transform.e, raster.crs) == (5, 0, 0, -5, UTM)
    rows, columns = np.nonzero(~np.isnan(values[0]))
    source_columns, source_rows = ~grid.transform @ (transform @ (columns + 0.5, rows + 0.5))
    expected = position_maps(np.floor(source_rows), np.floor(source_columns))["abundance"]
    np.testing.assert_array_equal(values[:, rows, columns], expected)
    assert len(rows) == pytest.approx(700 * 60, rel=0.002)

    export(tmp_path)
    with rasterio.open(tmp_path / "abundance.tif") as raster:
        assert raster.transform.almost_equals(grid.transform)
    assert_valid(tmp_path / "abundance.tif")


def test_north_up_export_is_refused_without_map_coordinates(tmp_path):
    Painted(tmp_path, Grid(8, 8)).finish()
    with pytest.raises(InputError, match="no map coordinates"):
        export(tmp_path, north_up=True)


def test_export_restores_deleted_files_exactly(tmp_path):
    Painted(tmp_path, Grid(30, 20, NORTH_UP, UTM)).finish()
    before = {path: path.read_bytes() for path in [*tmp_path.glob("*.tif"), *tmp_path.glob("endmembers.*")]}
    for path in before:
        path.unlink()
    assert sorted(export(tmp_path / "result.zarr")) == sorted(path.as_posix() for path in before)
    assert {path: path.read_bytes() for path in before} == before


def test_a_renamed_store_cannot_replace_its_neighbour_s_files(tmp_path):
    Painted(tmp_path, Grid(8, 8)).finish()
    with pytest.raises(InputError, match="directory of its own"):
        export((tmp_path / "result.zarr").rename(tmp_path / "old.zarr"))


@pytest.mark.slow
def test_the_wide_gaps_of_a_mosaic_take_no_room(tmp_path):
    def in_two_corners(rows, columns):
        return (rows + columns < 50) | (rows + columns > 9950)

    def by_row(rows, columns):
        return position_maps(rows, np.zeros_like(columns))

    Painted(tmp_path, Grid(5000, 5000, NORTH_UP, UTM), by_row, in_two_corners).finish()
    assert (tmp_path / "abundance.tif").stat().st_size < 200_000
    with rasterio.open(tmp_path / "abundance.tif") as raster:
        diagonal = [value for value, _, _ in raster.sample([raster.xy(n, n) for n in (9, 2500, 4999)])]
    np.testing.assert_array_equal(diagonal, [9 / 8192, np.nan, 4999 / 8192])
    for name in ("composite", "dominant"):
        assert (tmp_path / f"{name}.tif").stat().st_size < 50_000
        with rasterio.open(tmp_path / f"{name}.tif") as raster:
            masks = [raster.dataset_mask(window=((n, n + 1), (n, n + 1))).item() for n in (9, 2500, 4999)]
        assert masks == [255, 0, 255]
    assert_valid(*tmp_path.glob("*.tif"))


@contextmanager
def files_limited_to(size):
    resource = pytest.importorskip("resource", reason="Windows has no limit on the size of a process's files")
    handler, limits = signal.signal(signal.SIGXFSZ, signal.SIG_IGN), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(200, 200), (600, 300)])
def test_a_write_that_runs_out_of_room_fails_and_spoils_nothing(tmp_path, shape):
    Painted(tmp_path, Grid(*shape, NORTH_UP, UTM)).finish()
    before = {path: path.read_bytes() for path in tmp_path.glob("*.*") if path.is_file()}
    for size in (100, 20_000, len(before[tmp_path / "abundance.tif"]) - 1):
        with files_limited_to(size), pytest.raises(RunError, match="abundance.tif"):
            export(tmp_path)
        assert {path: path.read_bytes() for path in tmp_path.iterdir() if path.is_file()} == before
