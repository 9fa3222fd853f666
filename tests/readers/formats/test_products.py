"""Sensor products, in the layouts that their providers write."""

import h5netcdf
import h5py
import numpy as np
import pytest
from affine import Affine
from rasterio.crs import CRS

from tests.readers.builders import (
    UTM,
    canvas,
    emit_table,
    left_out,
    positions,
    said,
    scene_of,
    values_of,
    write_emit,
    write_geotiff,
    write_neon,
)
from tiledunmix.errors import InputError
from tiledunmix.readers import open_cube

CUBE = positions(6, 7, 5)
EMIT_KEPT = CUBE[..., [0, 1, 2, 4]]


def on_the_map(swath):
    rows, columns = emit_table(*swath.shape[:2])
    return np.where(rows[..., None] > 0, swath[rows - 1, columns - 1], np.nan)


@pytest.mark.parametrize("storage", [{}, {"chunks": (4, 4, 2), "compression": "gzip"}])
def test_emit_is_read_as_a_swath_and_placed_by_its_table(tmp_path, storage):
    stored, expected = CUBE.copy(), EMIT_KEPT.copy()
    stored[..., 3], stored[0, 0], expected[0, 0] = -0.01, -9999, np.nan
    path = write_emit(tmp_path / "granule", stored, **storage)
    scene = scene_of(path)
    np.testing.assert_array_equal(canvas(scene), expected)
    np.testing.assert_array_equal(open_cube(path), on_the_map(expected))
    assert scene.grid.transform == Affine(0.0005, 0, 61, 0, -0.0005, 36) and scene.grid.crs.to_epsg() == 4326
    assert scene.wavelength.tolist() == [400, 450, 500, 600] and scene.fwhm[0] == 8.5
    assert scene.describe()["bands"]["dropped"] == {"flagged in good_wavelengths": [3]}
    assert left_out(scene) == {"nodata": 1}


def test_a_window_of_an_emit_swath_keeps_its_place(tmp_path):
    path = write_emit(tmp_path / "a.nc", CUBE)
    part = open_cube(path, window="1:4,2:6")
    assert part.shape == (4, 3, 4) and not part.isnull().any()
    np.testing.assert_array_equal(part, open_cube(path).sel(x=part.x, y=part.y, method="nearest"))


def test_the_emit_mask_hides_cloud_but_not_water(tmp_path):
    flags = np.zeros((6, 7, 6))
    flags[0, 1, 0] = flags[2, 3, 4] = flags[5, 5, 2] = 1
    flags[..., 5] = 0.3
    mask = write_emit(tmp_path / "mask.nc", flags, variable="mask")
    path = write_emit(tmp_path / "a.nc", CUBE)
    assert np.argwhere(np.isnan(values_of(path, mask=mask)[..., 0])).tolist() == [[0, 1], [2, 3]]
    grid = scene_of(path).grid
    ortho = write_geotiff(tmp_path / "ortho.tif", on_the_map(EMIT_KEPT), grid.transform, grid.crs)
    np.testing.assert_array_equal(values_of(ortho, mask=mask), open_cube(path, mask=mask))
    with pytest.raises(InputError, match="no reflectance"):
        scene_of(mask)
    with pytest.raises(InputError, match="covers none"):
        scene_of(write_emit(tmp_path / "other.nc", CUBE, origin=(61.001, 36)), mask=mask)


def test_a_mask_on_the_map_applies_to_an_emit_swath(tmp_path):
    path = write_emit(tmp_path / "a.nc", CUBE)
    grid, flags = scene_of(path).grid, np.zeros((9, 8, 1), "u1")
    flags[2, 5] = 1
    cube = open_cube(path, mask=write_geotiff(tmp_path / "m.tif", flags, grid.transform, grid.crs))
    assert cube[2, 5].isnull().all() and cube[..., 0].count() == 41


def test_emit_granules_form_a_mosaic_each_with_its_own_mask(tmp_path):
    for name, origin, cloud in (("a", (61, 36), (0, 0)), ("b", (61.004, 36), (5, 6))):
        flags = np.zeros((6, 7, 6))
        flags[(*cloud, 0)] = 1
        write_emit(tmp_path / f"RFL_{name}.nc", CUBE, origin)
        write_emit(tmp_path / f"MASK_{name}.nc", flags, origin, "mask")
    west, east = EMIT_KEPT.copy(), EMIT_KEPT.copy()
    west[0, 0] = east[5, 6] = np.nan
    cube = open_cube(tmp_path / "RFL_*", mask=tmp_path / "MASK_*")
    np.testing.assert_array_equal(cube, np.hstack([on_the_map(west), on_the_map(east)]))


@pytest.mark.parametrize(
    "scalar", [lambda value: value, lambda value: [value], lambda value: np.bytes_(str(value))]
)
def test_neon(tmp_path, scalar):
    scene = scene_of(write_neon(tmp_path / "tile", CUBE, [400.0, 900, 1300, 1400, 1800], scalar))
    np.testing.assert_allclose(canvas(scene), CUBE[..., :3] / 10_000, 1e-6)
    assert (
        scene.grid.transform == Affine(1, 0, 257_000, 0, -1, 4_112_000) and scene.grid.crs.to_epsg() == 32611
    )
    assert scene.describe()["nodata"] == [-9999] and "water-vapour windows: 3-4" in said(scene)


def test_neon_windows_that_the_file_declares_are_the_ones_used(tmp_path):
    path = write_neon(tmp_path / "tile", CUBE, [400.0, 900, 1300, 1400, 1800])
    with h5py.File(path, "a") as file:
        file["SJER/Reflectance"].attrs["Band_Window_1_Nanometers"] = [1290, 1310]
    assert scene_of(path).bands.tolist() == [0, 1, 3]


@pytest.mark.parametrize("transform", [UTM, UTM @ Affine.rotation(42)])
def test_aviris_netcdf(tmp_path, transform):
    with h5netcdf.File(tmp_path / "line", "w") as file:
        file.dimensions = {"northing": 6, "easting": 7}
        file.create_variable("easting", ("easting",), "f8", data=UTM.c + 30 * np.arange(7))
        file.create_variable("northing", ("northing",), "f8", data=UTM.f - 30 * np.arange(6))
        mapping = file.create_variable("transverse_mercator", (), "S1")
        mapping.attrs["spatial_ref"] = CRS.from_epsg(32611).to_wkt()
        mapping.attrs["GeoTransform"] = " ".join(map(str, transform.to_gdal()))
        group = file.create_group("reflectance")
        group.dimensions = {"wavelength": 5}
        group.create_variable("wavelength", ("wavelength",), "f4", data=[400, 500, 600, 700, 800])
        group.create_variable("fwhm", ("wavelength",), "f4", data=[8] * 5)
        for name in ("reflectance", "uncertainty"):
            axes = "wavelength", "northing", "easting"
            group.create_variable(
                name, axes, "f4", data=CUBE.transpose(2, 0, 1), fillvalue=-9999, compression="gzip"
            )
    scene = scene_of(tmp_path / "line")
    assert np.array_equal(canvas(scene), CUBE) and scene.describe()["formats"] == ["AVIRIS NetCDF"]
    assert scene.grid.transform == transform and scene.grid.crs.to_epsg() == 32611
    assert (scene.wavelength[-1], scene.fwhm[-1]) == (800, 8)


@pytest.mark.parametrize("given", ["P-SPECTRAL_IMAGE.TIF", "P-METADATA.XML", ""])
def test_enmap_by_its_image_metadata_or_folder(tmp_path, given):
    stored = CUBE.astype("i2")
    stored[..., 3] = -32768
    write_geotiff(tmp_path / "P-SPECTRAL_IMAGE.TIF", stored)
    bands = "".join(
        f'<bandID number="{number}"><wavelengthCenterOfBand>{centre}</wavelengthCenterOfBand><FWHMOfBand>7'
        "</FWHMOfBand><GainOfBand>0.0001</GainOfBand><OffsetOfBand>0</OffsetOfBand></bandID>"
        for number, centre in enumerate([900, 990, 905, 1400, 1500], 1)
    )
    (tmp_path / "P-METADATA.XML").write_text(
        f'<?xml version="1.0"?>\n<level_X><specific><bandCharacterisation>{bands}'
        "</bandCharacterisation></specific></level_X>"
    )
    scene = scene_of(tmp_path / given)
    np.testing.assert_allclose(canvas(scene), EMIT_KEPT / 10_000, 1e-6)
    assert scene.wavelength.tolist() == [900, 990, 905, 1500] and scene.grid.transform == UTM


def test_an_enmap_image_without_its_metadata_is_a_warning(tmp_path):
    assert "METADATA.XML" in said(
        scene_of(write_geotiff(tmp_path / "P-SPECTRAL_IMAGE.TIF", CUBE)), "warnings"
    )


def test_prisma(tmp_path):
    numbers = positions(6, 7, 7).astype("u2")
    numbers[..., 3], numbers[:, 0], numbers[:, 1, 4:], numbers[3, 3, 5] = 0, 0, 0, 0
    with h5py.File(tmp_path / "scene", "w") as file:
        fields = file.create_group("HDFEOS/SWATHS/PRS_L2D_HCO/Data Fields")
        fields["VNIR_Cube"] = numbers[..., 3::-1].transpose(0, 2, 1)
        fields["SWIR_Cube"] = numbers[..., :3:-1].transpose(0, 2, 1)
        file.attrs.update(
            List_Cw_Vnir=[0, 950, 600, 400],
            List_Cw_Swir=[2400, 1500, 940],
            List_Fwhm_Vnir=[0, 12, 11, 10],
            List_Fwhm_Swir=[15, 14, 13],
            L2ScaleVnirMin=0.01,
            L2ScaleVnirMax=0.9,
            L2ScaleSwirMin=0.0,
            L2ScaleSwirMax=0.5,
            Epsg_Code=32633,
            Product_ULcorner_easting=UTM.c + 15,
            Product_ULcorner_northing=UTM.f - 15,
        )
    scene = scene_of(tmp_path / "scene")
    expected = np.dstack([0.01 + numbers[..., :3] * 0.89 / 65535, numbers[..., 4:] * 0.5 / 65535])
    expected[:, :2] = np.nan
    np.testing.assert_allclose(canvas(scene), expected, 1e-6)
    assert scene.wavelength.tolist() == [400, 600, 950, 940, 1500, 2400]
    assert scene.fwhm.tolist() == [10, 11, 12, 13, 14, 15]
    assert scene.grid.transform == UTM and scene.grid.crs.to_epsg() == 32633
    assert left_out(scene) == {"nodata": 12}
