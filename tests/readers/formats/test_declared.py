"""What files declare beyond their values: sidecars, units, ranges and factors."""

import numpy as np
import pytest
import rasterio
import xarray as xr
from affine import Affine
from rasterio.crs import CRS

from tests.readers.builders import (
    UTM,
    canvas,
    left_out,
    mixtures,
    positions,
    said,
    scene_of,
    values_of,
    write_envi,
    write_geotiff,
)
from tiledunmix.errors import InputError

WAVELENGTH = np.linspace(400, 1000, 13)
CUBE = mixtures(WAVELENGTH, 8, 9)[0].round(4)
COUNTS = (CUBE * 10_000).round()
FACTORS = np.r_[1, 1, 1 + 0.04 * np.cos(np.arange(11))].round(5)


def write_aux(binary, band="", whole="", bands=13, encoding="utf-8"):
    body = "".join(
        f'<PAMRasterBand band="{n + 1}">{band.format(nm=400 + 50 * n, um=0.4 + 0.05 * n)}</PAMRasterBand>'
        for n in reversed(range(bands))
    )
    binary.with_name(f"{binary.name}.aux.xml").write_text(f"<PAMDataset>{whole}{body}</PAMDataset>", encoding)


PLACE = f"<SRS>{CRS.from_epsg(32633).to_wkt()}</SRS><GeoTransform>{str(UTM.to_gdal())[1:-1]}</GeoTransform>"
PACKING = "<NoDataValue>6.5535e+04</NoDataValue><Scale>0.0001</Scale>"


@pytest.mark.parametrize(
    ("band", "whole"),
    [
        ('<Metadata><MDI key="wavelength">{nm}</MDI></Metadata>', ""),
        ('<Metadata domain="IMAGERY"><MDI key="CENTRAL_WAVELENGTH_UM">{um}</MDI></Metadata>', ""),
        ("<Description>{um} µm</Description>", ""),
        ("", f'<Metadata domain="ENVI"><MDI key="wavelength">{WAVELENGTH.tolist()}</MDI></Metadata>'),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_an_aux_xml_completes_a_header(tmp_path, band, whole, encoding):
    stored, expected = COUNTS.copy(), CUBE.copy()
    stored[2, 3], expected[2, 3] = 65535, np.nan
    header = write_envi(tmp_path / "a.img", stored, dtype="u2")
    write_aux(tmp_path / "a.img", PACKING + band, PLACE + whole, encoding=encoding)
    scene = scene_of(header)
    np.testing.assert_allclose(canvas(scene), expected, 1e-6)
    assert np.allclose(scene.wavelength, WAVELENGTH) and left_out(scene) == {"nodata": 1}
    assert scene.grid.transform == UTM and scene.grid.crs.to_epsg() == 32633 and ".aux.xml" in said(scene)


def test_the_header_wins_a_conflict_with_its_aux_xml(tmp_path):
    fields = {"wavelength": WAVELENGTH + 7, "reflectance_scale_factor": 100, "data_ignore_value": -1}
    header = write_envi(tmp_path / "a.img", COUNTS, map_info="{UTM,1,1,0,90,2,2,11,North,WGS-84}", **fields)
    alone = scene_of(header)
    write_aux(tmp_path / "a.img", PACKING + "<Description>{nm} nm</Description>", PLACE)
    scene = scene_of(header)
    assert scene.fingerprint() == alone.fingerprint() and scene.grid == alone.grid
    assert "overrules the .aux.xml beside it on: the grid, wavelengths, nodata, the scale" in said(scene)


def test_statistics_change_nothing_and_a_wrong_aux_xml_is_named(tmp_path):
    header = write_envi(tmp_path / "a.img", CUBE)
    alone = scene_of(header)
    write_aux(tmp_path / "a.img", '<Metadata><MDI key="STATISTICS_MEAN">3</MDI></Metadata>', bands=20)
    assert scene_of(header).fingerprint() == alone.fingerprint() and said(scene_of(header)) == said(alone)
    write_aux(tmp_path / "a.img", PACKING, bands=20)
    with pytest.raises(InputError, match="aux.xml does not fit its cube: it describes 20 bands"):
        scene_of(header)
    write_aux(tmp_path / "a.img", "<Scale>")
    assert "damaged" in said(scene_of(header), "warnings")


def test_an_aux_xml_that_gdal_wrote(tmp_path):
    with rasterio.open(tmp_path / "a.img", "w", "ENVI", 9, 8, 13, "EPSG:32633", UTM, "float32") as file:
        file.write(CUBE.transpose(2, 0, 1))
        for band, centre in enumerate(WAVELENGTH, 1):
            file.update_tags(band, wavelength=centre, fwhm=12)
    scene = scene_of(tmp_path / "a.img")
    assert np.array_equal(scene.wavelength, WAVELENGTH) and (scene.fwhm == 12).all()
    assert "overrules" not in said(scene)


@pytest.mark.parametrize("centre_unit", [1, 1000])
@pytest.mark.parametrize("width_unit", [1, 1000])
def test_the_fwhm_may_be_in_another_unit_than_the_wavelengths(tmp_path, centre_unit, width_unit):
    centres, widths = WAVELENGTH / centre_unit, np.full(13, 8 / width_unit)
    array = xr.DataArray(
        CUBE, {"wavelength": centres, "fwhm": ("wavelength", widths)}, ("y", "x", "wavelength")
    )
    for form in (write_envi(tmp_path / "a", CUBE, wavelength=centres, fwhm=widths), array):
        scene = scene_of(form)
        assert (scene.fwhm == 8).all() and ("FWHM cannot be" in said(scene)) == (centre_unit != width_unit)
    array.fwhm.attrs["units"] = "nm" if width_unit == 1 else "um"
    assert (scene_of(array).fwhm == 8).all() and "FWHM" not in said(scene_of(array))


def cf(values=CUBE, unit="m", metres=1, mapping=None, **attributes):
    x, y = (UTM.c + 15 + 30 * np.arange(9)) / metres, (UTM.f - 15 - 30 * np.arange(8)) / metres
    coordinates = {"x": ("x", x, {"units": unit}), "y": ("y", y, {"units": unit})}
    cube = ("y", "x", "band"), values, {"grid_mapping": "crs", **attributes}
    mapping = mapping or {"crs_wkt": CRS.from_epsg(32633).to_wkt()}
    return xr.Dataset({"rho": cube, "crs": ((), 0, mapping)}, coordinates)


@pytest.mark.parametrize(
    ("unit", "metres"), [("km", 1000), ("Kilometers", 1000), ("100 m", 100), ("ft", 0.3048)]
)
def test_coordinates_are_brought_to_the_unit_of_the_crs(tmp_path, unit, metres):
    cf(unit=unit, metres=metres).to_netcdf(tmp_path / "a.nc", engine="scipy")
    assert scene_of(tmp_path / "a.nc").grid.transform.almost_equals(UTM, 1e-4)


@pytest.mark.parametrize("false_easting", [500, 500_000])
def test_a_false_easting_beside_coordinates_in_km(false_easting):
    mapping = {"grid_mapping_name": "transverse_mercator", "longitude_of_central_meridian": 15.0}
    mapping |= {"scale_factor_at_central_meridian": 0.9996, "false_easting": false_easting}
    grid = scene_of(cf(unit="km", metres=1000, mapping=mapping)).grid
    assert grid.transform.almost_equals(UTM, 1e-4) and grid.crs.to_dict().get("x_0", 500_000) == 500_000


def test_a_crs_in_feet():
    mapping = {"crs_wkt": CRS.from_epsg(2227).to_wkt()}
    assert scene_of(cf(unit="US_survey_foot", mapping=mapping)).grid.transform == UTM
    assert scene_of(cf(mapping=mapping)).grid.transform.almost_equals(Affine.scale(3937 / 1200) @ UTM, 1e-3)


@pytest.mark.parametrize(
    "limits",
    [
        {"valid_range": np.array([-100, 16_000], "i2")},
        {"valid_range": np.array([-100.0, 16_000.0])},
        {"valid_range": np.array([-0.01, 1.6], "f4")},
        {"valid_min": np.int16(-100), "valid_max": np.int16(16_000)},
    ],
)
def test_values_beyond_the_valid_range_are_nodata(tmp_path, limits):
    stored = COUNTS.astype("i2")
    stored[1, 1, 4], stored[2, 2, 5], stored[3, 3, 4:6] = 16_001, -101, (16_000, -100)
    expected = stored / 10_000
    expected[1, 1] = expected[2, 2] = np.nan
    cf(stored, scale_factor=1e-4, **limits).to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    with xr.open_dataset(tmp_path / "a.nc") as unpacked:
        for form in (tmp_path / "a.nc", unpacked):
            np.testing.assert_allclose(values_of(form), expected, 1e-6)
    assert "declared range, -100 to 16000" in said(scene_of(tmp_path / "a.nc"))


def test_one_bound_and_unsigned_bounds():
    assert left_out(scene_of(cf(valid_max=float(np.sort(CUBE.max(axis=2).ravel())[-2])))) == {
        "nodata in some bands": 1
    }
    stored = (COUNTS + 40_000).astype("u2")
    stored[0, 0] = 65_535
    limits = np.array([0, 65_000], "u2").view("i2")
    assert left_out(scene_of(cf(stored.view("i2"), _Unsigned="true", valid_range=limits))) == {"nodata": 1}


@pytest.mark.parametrize(
    ("fill", "columns", "fields"),
    [
        (-0.9999, 4, {"smoothing_factors": FACTORS}),
        (-0.005, 4, {}),
        (-9999, 4, {"data_ignore_value": -9999}),
        (6.5535, 4, {"correction_factors": FACTORS}),
    ],
)
def test_fill_that_was_scaled_band_by_band(tmp_path, fill, columns, fields):
    stored, expected = CUBE.copy(), CUBE.copy()
    stored[:, :columns], expected[:, :columns] = fill * FACTORS, np.nan
    scene = scene_of(write_envi(tmp_path / "a", stored, **fields))
    np.testing.assert_array_equal(canvas(scene), expected)
    assert left_out(scene) == {"undeclared fill": 8 * columns} and "scaled band by band" in said(scene)


def test_a_lone_pixel_far_below_zero_is_fill_and_a_dark_one_is_not(tmp_path):
    stored = CUBE.copy()
    stored[0, 0], stored[1, 1] = -0.9999 * FACTORS, -0.004 * FACTORS
    assert np.argwhere(np.isnan(values_of(write_geotiff(tmp_path / "a.tif", stored))[..., 0])).tolist() == [
        [0, 0]
    ]


def test_values_that_are_negative_only_as_stored_are_data():
    stored = (COUNTS - 20_000).astype("i2")
    stored[:2] = stored[0, 0]
    assert not left_out(scene_of(cf(stored, scale_factor=1e-4, add_offset=2.0)))


def test_an_aux_xml_may_list_its_nodata(tmp_path):
    header = write_envi(tmp_path / "a.img", COUNTS, dtype="u2")
    write_aux(tmp_path / "a.img", whole=f'<Metadata><MDI key="NODATA_VALUES">{"7 " * 13}</MDI></Metadata>')
    assert scene_of(header).describe()["nodata"] == [7]


def test_a_cubes_ancillary_variables_are_not_its_rivals(tmp_path):
    axes = "y", "x", "band"
    arrays = {"rho": (axes, CUBE, {"ancillary_variables": "spread"}), "spread": (axes, CUBE / 9)}
    xr.Dataset(arrays).to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    assert np.array_equal(values_of(tmp_path / "a.nc"), CUBE)


@pytest.mark.parametrize(
    "attribute", [{"Scale_Factor": 10_000.0}, {"reflectance_scale_factor": 1e4}, {"SCALE": 1e-4}]
)
def test_a_scale_under_another_name_applies_to_counts_only(tmp_path, attribute):
    cube = mixtures(np.arange(450, 2401, 50), 9, 8)[0].round(4)
    for values in ((10_000 * cube).round().astype("i2"), 10_000 * cube, cube):
        xr.DataArray(values, dims=("y", "x", "band"), attrs=attribute).to_netcdf(
            tmp_path / "a.nc", engine="scipy"
        )
        np.testing.assert_allclose(values_of(tmp_path / "a.nc"), cube, atol=1e-6)


def test_bright_fill_under_undeclared_factors_is_not_a_material():
    cube = mixtures(np.arange(450, 2401, 50), 12, 10)[0]
    cube[:, :2], cube[:, 2:4] = 3.2767 * np.linspace(0.97, 1.03, 40), cube[0, 9]
    assert left_out(scene_of(cube)) == {"undeclared fill": 24}


def test_an_aux_xml_without_the_binarys_extension(tmp_path):
    header = write_envi(tmp_path / "cube.img", positions())
    bands = (
        f'<PAMRasterBand band="{n}"><NoDataValue>1</NoDataValue><Scale>0.5</Scale></PAMRasterBand>'
        for n in "1234"
    )
    (tmp_path / "cube.aux.xml").write_text(f"<PAMDataset>{''.join(bands)}</PAMDataset>")
    values = values_of(header)
    assert np.isnan(values[0]).all() and np.array_equal(values[1:], positions()[1:] / 2)


def test_a_swath_with_each_pixels_position_is_a_warning():
    place = {
        name: (("line", "pixel"), positions()[..., at]) for at, name in enumerate(("latitude", "longitude"))
    }
    scene = scene_of(xr.Dataset({"rhos": (("line", "pixel", "band"), positions()), **place}))
    assert scene.grid.transform is None and "longitude and latitude are not used" in said(scene, "warnings")
