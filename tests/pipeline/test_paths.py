"""Whole runs in folders whose names a library might misread."""

import shutil

import numpy as np
import pytest
import rasterio
import rasterio.shutil
import shapely

from tests.commands import invoke
from tests.readers.features import write_features
from tests.runs import run, run_until
from tests.systems import as_on_a_server
from tiledunmix import open_cube, open_result, storage

AWKWARD = "données d'été #2 & 100% 草"
NAMINGS = {"awkward": str, "on a server": as_on_a_server}


@pytest.fixture(scope="module")
def inputs(scene, unbroken, tmp_path_factory):
    """The scene in four formats, a library, and a mask that covers one corner."""
    folder = shutil.copytree(scene.parent, tmp_path_factory.mktemp("inputs"), dirs_exist_ok=True)
    shutil.copy(unbroken / "endmembers.csv", folder / "library.csv")
    rasterio.shutil.copy(scene.with_suffix(".img"), folder / "line.tif", driver="GTiff")
    cube = open_cube(scene).rename("cube").compute()
    cube.to_zarr(folder / "line.zarr", zarr_format=2)
    cube.to_netcdf(folder / "line.nc", engine="h5netcdf")
    corners = [cube.rio.transform() @ corner for corner in ((0, 0), (30, 0), (30, 30), (0, 30))]
    write_features(folder / "mask.gpkg", [shapely.Polygon(corners)], cube.rio.crs.to_wkt())
    return folder


@pytest.fixture(params=NAMINGS)
def folder(request, inputs, tmp_path):
    return NAMINGS[request.param](shutil.copytree(inputs, tmp_path / AWKWARD))


@pytest.mark.parametrize("name", ["line.hdr", "line.tif", "l*e.tif", "line.zarr", "line.nc"])
def test_each_kind_of_cube_is_read(folder, scene, name):
    np.testing.assert_array_equal(open_cube(storage.join(folder, name)), open_cube(scene))


@pytest.mark.slow
def test_a_run_stops_resumes_and_is_exported(folder, inputs, two_workers, tmp_path):
    def given(place):
        return {"library": storage.join(place, "library.csv"), "mask": storage.join(place, "mask.gpkg")}

    cube, output = storage.join(folder, "line.hdr"), storage.join(folder, "résultat 1")
    run_until("tiled sweeps", cube, output, two_workers, **given(folder))
    assert "Resuming" in run(cube, output, two_workers, **given(folder))
    invoke("export", output)
    invoke("report", output)

    run(inputs / "line.hdr", tmp_path / "plain", two_workers, **given(inputs))
    expected = open_result(tmp_path / "plain").abundance
    assert np.isfinite(expected).any()
    np.testing.assert_array_equal(open_result(output).abundance, expected)
    with rasterio.open(storage.join(output, "abundance.tif")) as raster:
        np.testing.assert_array_equal(raster.read(), expected)
