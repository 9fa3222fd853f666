import json
import pickle
import subprocess
import sys
import uuid

import numpy as np
import pytest
import rasterio
import xarray as xr
from affine import Affine
from rasterio.crs import CRS

from tests.results.writers.runs import Painted, position_maps
from tests.systems import WINDOWS
from tiledunmix import InputError, open_result, storage
from tiledunmix.errors import RunError
from tiledunmix.grid import Grid, Window
from tiledunmix.results.stored import summarise_result
from tiledunmix.results.writers.export import export
from tiledunmix.results.writers.jobs import write_output
from tiledunmix.results.writers.names import WRITTEN, is_finished
from tiledunmix.results.writers.target import quicklook_bands

GRID = Grid(50, 70, Affine(2, 0, 5e5, 0, -2, 4e6), CRS.from_epsg(32633))


def assert_unfinished(output):
    assert not is_finished(output)
    with pytest.raises(InputError, match="has not finished"):
        open_result(output)
    with pytest.raises(FileNotFoundError):
        xr.open_zarr(output / "result.zarr")
    with pytest.raises(rasterio.RasterioIOError):
        rasterio.open(output / "result.zarr")


def test_a_result_opens_only_once_every_file_is_written(tmp_path):
    def dies_after_the_cogs(function, items):
        done = list(map(function, items))
        if function is write_output:
            raise KeyboardInterrupt
        return done

    painted = Painted(tmp_path, GRID)
    assert_unfinished(tmp_path)
    with pytest.raises(KeyboardInterrupt):
        painted.finish(dies_after_the_cogs)
    assert_unfinished(tmp_path)

    (tmp_path / ".abundance.tif.0123abcd.partial.tiles").write_text("left by a killed run")
    (tmp_path / ".notes.partial").write_text("the user's")
    painted.finish()
    assert is_finished(tmp_path)
    assert {path.name for path in tmp_path.iterdir()} - set(WRITTEN) == {".notes.partial"}
    Painted(tmp_path, GRID)
    assert_unfinished(tmp_path)


def test_a_lost_chunk_is_an_error_and_not_a_hole(tmp_path):
    for name, chunk in (("rmse", "1.1"), ("abundance", "0.1.1")):
        painted = Painted(tmp_path, GRID, tile_shape=(16, 16))
        (tmp_path / "result.zarr" / name / chunk).unlink()
        with pytest.raises(RunError, match=f"{name} is damaged"):
            painted.finish()


@pytest.mark.slow
@pytest.mark.parametrize("content", [None, b"", b"not a chunk, though longer than a header"])
def test_export_refuses_a_damaged_copy(tmp_path, content):
    Painted(tmp_path, GRID, tile_shape=(16, 16)).finish()
    chunk = tmp_path / "result.zarr" / "abundance_sd" / "0.1.1"
    chunk.unlink() if content is None else chunk.write_bytes(content)
    with pytest.raises(InputError, match="abundance_sd is damaged"):
        export(tmp_path)


def test_a_damaged_quicklook_does_not_cost_the_run(tmp_path):
    painted = Painted(tmp_path, GRID)
    (tmp_path / "result.zarr" / "report" / "quicklook" / "0.0.0").write_bytes(bytes(100))
    painted.finish()
    assert "quick-look is damaged" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_tiles_land_in_place_and_empty_ones_cost_no_file(tmp_path):
    def in_a_corner(rows, columns):
        return rows + columns > 90

    Painted(tmp_path, GRID, holds_data=in_a_corner, tile_shape=(16, 32)).finish()
    rows, columns = np.mgrid[:50, :70]
    expected = np.where(in_a_corner(rows, columns), position_maps(rows, columns)["abundance"], np.nan)
    np.testing.assert_array_equal(open_result(tmp_path).abundance, expected)
    assert len(list((tmp_path / "result.zarr" / "abundance").glob("[0-9]*"))) == 6


def test_a_write_to_part_of_a_chunk_is_refused(tmp_path):
    target = Painted(tmp_path, GRID, tile_shape=(16, 16)).target
    with pytest.raises(ValueError, match="whole tiles"):
        target.write_tile(Window(0, 0, 16, 8), np.ones((16, 8), bool), {"rmse": np.zeros(128)})


def test_workers_write_tiles_without_the_heavy_libraries(tmp_path):
    script = (
        "import pickle, sys; pickle.load(sys.stdin.buffer); import tiledunmix.results.report.images;"
        "print(sorted({'matplotlib', 'xarray', 'jinja2'} & set(sys.modules)))"
    )
    target = pickle.dumps(Painted(tmp_path, GRID).target)
    assert subprocess.check_output([sys.executable, "-c", script], input=target).strip() == b"[]"
    assert len(target) < 2000


def test_all_output_goes_to_a_url_and_holds_no_credentials():
    output = f"memory://{uuid.uuid4().hex}"
    painted = Painted(output, GRID)
    painted.attributes["settings"]["library"] = "https://user:hunter2@example.org/a.csv?token=hunter2"
    painted.finish()
    export(output, north_up=True)

    assert open_result(output).abundance[0, 49, 0] == 49 / 8192
    assert summarise_result(output)["settings"]["library"] == "https://example.org/a.csv"
    system, path = storage.filesystem(output)
    files = system.cat(system.find(path))
    names = ("report.html", "abundance.tif", "composite.tif", "dominant.tif.aux.xml", "endmembers.sli")
    assert {f"{path}/{name}" for name in names} <= set(files)
    assert not any(b"hunter2" in content for content in files.values())
    storage.remove(output)


def test_attributes_are_strict_json(tmp_path):
    painted = Painted(tmp_path, GRID)
    painted.attributes["settings"] |= {"odd": np.float32("nan"), "count": np.int64(3)}
    painted.finish()
    stored = json.loads((tmp_path / "result.zarr" / ".zmetadata").read_text(), parse_constant=pytest.fail)
    assert stored["metadata"][".zattrs"]["settings"]["count"] == 3


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e-9, 1, 1e4])
@pytest.mark.parametrize(("odd_pixels", "noted"), [(0, False), (2, False), (5, True)])
def test_a_group_of_unexplained_pixels_is_counted_marked_and_noted(tmp_path, unit, odd_pixels, noted):
    def paint(rows, columns):
        rmse = np.random.default_rng(0).normal(0.01, 0.001, rows.shape)
        odd = (rows == 40) & (columns >= 60) & (columns < 60 + odd_pixels)
        return position_maps(rows, columns) | {"rmse": unit * np.where(odd, columns / 1000, rmse)}

    painted = Painted(tmp_path, GRID, paint, tile_shape=(32, 32))
    painted.outcome.spectra[:] *= unit
    warnings, notes = painted.finish()
    summary = summarise_result(tmp_path)
    assert summary["residual"]["unexplained"] == odd_pixels == open_result(tmp_path).unexplained.sum()
    assert summary["residual"]["median"] == pytest.approx(0.01 * unit, rel=0.02)
    assert ["5 pixels" in text and "row 40, column 64" in text for text in notes] == [True] * noted
    assert set(notes) <= set(summary["notes"]) and not warnings and summary["verdict"] == "plausible"


@pytest.mark.parametrize(
    ("count", "wavelength", "expected"),
    [
        (211, np.arange(400, 2510, 10), [24, 15, 6]),
        (100, np.linspace(2500, 1000, 100), [42, 77, 91]),
        (2, None, [1, 1, 0]),
    ],
)
def test_the_quicklook_is_in_true_colour_where_it_can_be(count, wavelength, expected):
    assert quicklook_bands(count, wavelength) == expected


def test_maps_open_lazily_in_their_tiles_and_under_keys_of_their_own_run(tmp_path):
    opened = []
    for _ in range(2):
        Painted(tmp_path, GRID, tile_shape=(32, 64)).finish()
        opened.append(open_result(tmp_path).abundance)
    assert opened[0].chunks == ((3,), (32, 18), (64, 6))
    assert opened[0].data.name != opened[1].data.name


def test_the_directory_may_have_any_name(tmp_path):
    output = tmp_path / ("a b[1]x=1#!$é;%20" + "::c*?" * (not WINDOWS))
    Painted(output, GRID).finish()
    export(str(output), north_up=True)
    assert open_result(str(output)).abundance[0, 49, 0] == 49 / 8192
    assert {path.name for path in output.iterdir()} <= set(WRITTEN)
    assert list(tmp_path.iterdir()) == [output]
