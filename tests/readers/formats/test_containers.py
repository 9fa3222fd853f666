"""General formats, and cubes that are already in Python."""

import dask.array
import fsspec
import h5py
import numpy as np
import pytest
import rasterio
import rasterio.shutil
import rioxarray
import scipy.io
import xarray as xr
import zarr
from affine import Affine

from tests.readers.builders import (
    UTM,
    canvas,
    positions,
    said,
    scene_of,
    values_of,
    write_emit,
    write_envi,
    write_geotiff,
)
from tiledunmix.errors import InputError
from tiledunmix.readers import open_cube

CUBE = positions()
WAVELENGTH = [400, 500, 600, 700]
WRITERS = {
    "zarr2": lambda dataset, path: dataset.to_zarr(path, zarr_format=2),
    "zarr3": lambda dataset, path: dataset.to_zarr(path, zarr_format=3, consolidated=False),
    "netcdf4": lambda dataset, path: dataset.to_netcdf(path, engine="h5netcdf"),
    "netcdf3": lambda dataset, path: dataset.to_netcdf(path, engine="scipy"),
}


def labelled(values=CUBE):
    coordinates = {
        "y": UTM.f - 15 - 30 * np.arange(6),
        "x": UTM.c + 15 + 30 * np.arange(7),
        "wavelength": ("band", np.divide(WAVELENGTH, 1000), {"units": "micrometers"}),
    }
    return xr.DataArray(values, coordinates, ("y", "x", "band"), name="rho").rio.write_crs(32633)


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize(
    ("order", "encoding"),
    [
        (("band", "y", "x"), {"dtype": "i2", "scale_factor": 0.5, "add_offset": 10.0, "_FillValue": -30_000}),
        (("x", "y", "band"), {"_FillValue": -1.0}),
    ],
)
def test_cf_files(tmp_path, writer, order, encoding):
    expected = CUBE.copy()
    expected[2, 3] = np.nan
    cube = labelled(expected).transpose(*order)
    cube.encoding |= encoding
    WRITERS[writer](cube.to_dataset(), tmp_path / "cube")
    scene = scene_of(tmp_path / "cube")
    np.testing.assert_array_equal(canvas(scene), expected)
    assert scene.describe()["nodata"] == [encoding["_FillValue"]] and scene.wavelength.tolist() == WAVELENGTH
    assert scene.grid.transform == UTM and scene.grid.crs.to_epsg() == 32633


@pytest.mark.parametrize("writer", ["netcdf3", "netcdf4"])
def test_unsigned_values_stored_as_signed(tmp_path, writer):
    cube = labelled((CUBE + 40_000).astype("u2").view("i2")).assign_attrs(_Unsigned="true")
    WRITERS[writer](cube.to_dataset(), tmp_path / "cube")
    assert np.array_equal(values_of(tmp_path / "cube"), CUBE + 40_000)


def test_several_cubes_need_a_choice(tmp_path):
    xr.Dataset({"rho": labelled(), "error": labelled(CUBE * 2)}).to_zarr(tmp_path / "a", zarr_format=2)
    with pytest.raises(InputError, match=r"error \(6, 7, 4\), rho \(6, 7, 4\). Choose one with --variable"):
        scene_of(tmp_path / "a")
    with pytest.raises(InputError, match="no variable named 'rfl'"):
        scene_of(tmp_path / "a", variable="rfl")
    assert np.array_equal(values_of(tmp_path / "a", variable="error"), CUBE * 2)
    assert np.array_equal(values_of(tmp_path / "a" / "error"), CUBE * 2)


def test_variable_is_refused_where_it_would_be_ignored(tmp_path):
    with pytest.raises(InputError, match="--variable"):
        scene_of(write_envi(tmp_path / "a", CUBE), variable="rho")


def test_geographic_south_up_coordinates_and_a_time_axis():
    coordinates = {
        "lat": 10 + 0.5 * np.arange(6),
        "lon": ("lon", 20 + 0.5 * np.arange(7), {"units": "degrees_east"}),
        "wl": WAVELENGTH,
    }
    scene = scene_of(xr.DataArray(CUBE, coordinates, ("lat", "lon", "wl")).expand_dims("time"))
    assert np.array_equal(canvas(scene), CUBE) and scene.wavelength.tolist() == WAVELENGTH
    assert scene.grid.transform == Affine(0.5, 0, 19.75, 0, 0.5, 9.75) and scene.grid.crs.to_epsg() == 4326


def test_uneven_coordinates_give_no_grid_and_a_warning():
    scene = scene_of(labelled().isel(x=[0, 1, 5]))
    assert scene.grid.transform is None and "not evenly spaced" in said(scene, "warnings")


def test_matlab_arrays_and_benchmark_matrices(tmp_path):
    scipy.io.savemat(
        tmp_path / "a.mat", {"cube": CUBE, "wavelength": WAVELENGTH, "note": "x"}, do_compression=True
    )
    scipy.io.savemat(tmp_path / "b.mat", {"Y": CUBE.reshape(42, 4, order="F").T, "nRow": 6, "nCol": 7})
    with h5py.File(tmp_path / "c.mat", "w", userblock_size=512) as file:
        file.create_dataset("cube", data=CUBE.T, chunks=(4, 3, 2))
    with (tmp_path / "c.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file, Platform: GLNXA64")
    for name in "abc":
        assert np.array_equal(values_of(tmp_path / f"{name}.mat", window="1:5,2:7"), CUBE[1:5, 2:7])
    assert scene_of(tmp_path / "a.mat").wavelength.tolist() == WAVELENGTH


def test_a_vrt_with_scale_and_wavelengths_in_descriptions(tmp_path):
    with rasterio.open(write_geotiff(tmp_path / "a.tif", CUBE), "r+") as file:
        file.scales, file.descriptions = [0.01] * 4, [f"{centre / 1000} um" for centre in WAVELENGTH]
    rasterio.shutil.copy(tmp_path / "a.tif", tmp_path / "a.vrt", driver="VRT")
    scene = scene_of(tmp_path / "a.vrt")
    np.testing.assert_allclose(canvas(scene), CUBE / 100, 1e-6)
    assert scene.wavelength.tolist() == WAVELENGTH and (tmp_path / "a.tif").as_posix() in scene.files


def test_a_geotiffs_own_mask_is_nodata(tmp_path):
    with rasterio.open(write_geotiff(tmp_path / "a.tif", CUBE.astype("u2")), "r+") as file:
        file.write_mask(CUBE[..., 0] > 1)
    assert np.isnan(values_of(tmp_path / "a.tif")[..., 0]).all(axis=1).tolist() == [True] + [False] * 5


@pytest.mark.parametrize("kind", ["tif", "nc", "npy", "mat"])
def test_a_file_cut_short_is_refused(tmp_path, kind):
    cube, path = positions(40, 40, 6), tmp_path / f"a.{kind}"
    writers = {
        "tif": write_geotiff,
        "nc": write_emit,
        "npy": np.save,
        "mat": lambda *_: scipy.io.savemat(path, {"a": cube}),
    }
    writers[kind](path, cube)
    path.write_bytes(path.read_bytes()[:20_000])
    with pytest.raises(InputError, match=f"a.{kind}"):
        values_of(path)


def test_a_damaged_zarr_chunk_is_refused(tmp_path):
    zarr.create_array(tmp_path / "a", data=CUBE, zarr_format=2)
    (tmp_path / "a" / "0.0.0").write_bytes(b"damaged")
    with pytest.raises(InputError, match="Cannot read"):
        values_of(tmp_path / "a")


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"", "is empty"), (b"PK\x03\x04...", "is an archive"), (b"<html>Log in</html>", "no known format")],
)
def test_other_files_are_refused(tmp_path, content, message):
    (tmp_path / "a.tif").write_bytes(content)
    with pytest.raises(InputError, match=message):
        scene_of(tmp_path / "a.tif")


@pytest.mark.parametrize(
    ("cube", "message"),
    [
        ([np.ones((5, 5))] * 2, "three axes"),
        (np.ones((2, 3, 4, 5)), "three axes"),
        (CUBE.astype(complex), "real numbers"),
        (np.ones((2, 2, 5000)), "limit is 4,096"),
        ({}, "Cannot read a dict"),
        ([], "No input"),
        ("nowhere.hdr", "does not exist"),
        ("nowhere/*.hdr", "No file matches"),
        (["."] * 10_001, "limit is 10,000"),
    ],
)
def test_other_inputs_are_refused(cube, message):
    with pytest.raises(InputError, match=message):
        scene_of(cube)


def test_arrays_are_read_and_left_unchanged():
    cube = CUBE.copy()
    for form in (
        cube,
        dask.array.from_array(cube, (2, 3, 2)),
        labelled(cube),
        labelled(cube).chunk(x=2).to_dataset(),
    ):
        np.testing.assert_array_equal(values_of(form, scale=2), CUBE / 2)
    assert np.array_equal(cube, CUBE)
    assert np.isnan(values_of(np.ma.masked_equal(cube.astype(int), 1))[0]).all()


def test_only_cubes_that_hold_their_values_count_as_in_memory(tmp_path):
    header = write_envi(tmp_path / "a", CUBE)
    large = dask.array.from_array(np.random.default_rng(0).random((400, 400, 16)), (100, 100, 16))
    assert scene_of(CUBE).in_memory and scene_of(large).in_memory
    assert not scene_of(header).in_memory and not scene_of(open_cube(header) * 2).in_memory


@pytest.mark.parametrize("angle", [0, 42])
def test_open_cube_is_lazy_georeferenced_and_read_directly_while_unchanged(tmp_path, angle):
    transform = UTM @ Affine.rotation(angle)
    cube = open_cube(
        write_geotiff(tmp_path / "a.tif", CUBE, transform, wavelength=WAVELENGTH), exclude="450-550"
    )
    assert cube.dims == ("y", "x", "band") and isinstance(cube.data, dask.array.Array)
    assert cube.band.values.tolist() == [0, 2, 3] and cube.wavelength.values.tolist() == [400, 600, 700]
    assert cube.rio.crs.to_epsg() == 32633 and cube.rio.transform().almost_equals(transform)
    for key in (np.s_[:], np.s_[3], np.s_[::-2, 1:6:3], np.s_[2:2], np.s_[1, -1, 2], np.s_[[4, 0]]):
        assert np.array_equal(cube[key], CUBE[..., [0, 2, 3]][key])
    assert scene_of(cube).files == [(tmp_path / "a.tif").as_posix()]
    assert scene_of(cube.rio.write_crs(32632)).grid.crs.to_epsg() == 32632
    assert np.array_equal(values_of(cube * 2), CUBE[..., [0, 2, 3]] * 2)


@pytest.mark.parametrize("angle", [0, 42])
@pytest.mark.parametrize("opener", [open_cube, rioxarray.open_rasterio])
def test_a_sliced_cube_keeps_its_place(tmp_path, angle, opener):
    transform = UTM @ Affine.rotation(angle)
    cube = opener(write_geotiff(tmp_path / "a.tif", CUBE, transform))
    scene = scene_of(cube.isel(y=slice(2, None), x=slice(1, None, 2), band=[1, 3]))
    assert np.array_equal(canvas(scene), CUBE[2:, 1::2, [1, 3]])
    assert scene.grid.transform @ (1.5, 0.5) == pytest.approx(transform @ (3.5, 2.5), abs=1e-6)
    assert scene.bands.tolist() == ([1, 3] if opener is open_cube else [0, 1])


def test_every_format_is_read_from_a_url(tmp_path):
    write_envi(tmp_path / "bsq.img", CUBE, "bsq")
    write_geotiff(tmp_path / "a.tif", CUBE)
    write_geotiff(tmp_path / "b.tif", CUBE, UTM @ Affine.translation(7, 0))
    np.save(tmp_path / "a.npy", CUBE)
    for name in ("zarr2", "zarr3", "netcdf4"):
        WRITERS[name](labelled().to_dataset(), tmp_path / name)
    url = f"memory://{tmp_path.name}"
    fsspec.filesystem("memory").put(f"{tmp_path}/", f"/{tmp_path.name}", recursive=True)
    for name in ("bsq.hdr", "a.tif", "a.npy", "zarr2", "zarr3", "netcdf4"):
        scene = scene_of(f"{url}/{name}", window="1:3,2:6")
        scene.check_visible()
        assert np.array_equal(canvas(scene), CUBE[1:3, 2:6]) and scene.fingerprint()["inputs"]
    assert np.array_equal(values_of(f"{url}/*.tif"), np.hstack([CUBE, CUBE]))
