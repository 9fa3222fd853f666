"""DESIS and Tanager, crops of EMIT, PRISMA's error matrix, and products that are radiance."""

import h5py
import numpy as np
import pytest
import xarray as xr

from tests.readers.builders import (
    UTM,
    canvas,
    emit_table,
    left_out,
    mixtures,
    positions,
    said,
    scene_of,
    values_of,
    write_emit,
    write_geotiff,
)
from tiledunmix.errors import InputError
from tiledunmix.readers import open_cube

CUBE = positions(6, 7, 5)
WAVELENGTH = [450, 550, 650, 750, 850]


def write_desis(folder, level="L2A"):
    write_geotiff(folder / "P-SPECTRAL_IMAGE.tif", CUBE.astype("i2"))
    bands = "".join(
        f"<band><bandNumber>{number}</bandNumber><wavelengthCenterOfBand>{centre}</wavelengthCenterOfBand>"
        f"<wavelengthWidthOfBand>3.5</wavelengthWidthOfBand><gainOfBand>{number}e-4</gainOfBand>"
        "<offsetOfBand>0.5</offsetOfBand></band>"
        for number, centre in enumerate(WAVELENGTH, 1)
    )
    (folder / "P-METADATA.xml").write_text(
        f'<?xml version="1.0" encoding="UTF-8"?><hsi_doc><base><level>{level}</level></base><specific>'
        f"<bandCharacterisation>{bands}</bandCharacterisation></specific>"
        "<interiorOrientation><band><bandNumber>1</bandNumber></band></interiorOrientation></hsi_doc>"
    )


@pytest.mark.parametrize("given", ["P-SPECTRAL_IMAGE.tif", "P-METADATA.xml", ""])
def test_desis(tmp_path, given):
    write_desis(tmp_path)
    scene = scene_of(tmp_path / given)
    np.testing.assert_allclose(canvas(scene), CUBE * np.arange(1, 6) / 10_000 + 0.5, 1e-6)
    assert scene.wavelength.tolist() == WAVELENGTH and scene.fwhm[0] == 3.5 and scene.grid.transform == UTM
    assert scene.describe()["formats"] == ["DESIS (GeoTIFF)"] and not scene.describe()["warnings"]


def test_level_1_of_desis_and_enmap_is_radiance(tmp_path):
    write_desis(tmp_path, "L1C")
    bare = write_geotiff(tmp_path / "ENMAP01-____L1C-DT01-SPECTRAL_IMAGE.TIF", CUBE)
    for given in (tmp_path, bare):
        assert "radiance, not reflectance: the product is of level 1C" in said(scene_of(given), "warnings")


def test_each_detector_of_enmaps_level_1b_gets_its_own_bands(tmp_path):
    bands = "".join(
        f'<bandID number="{number}"><wavelengthCenterOfBand>{centre}</wavelengthCenterOfBand><FWHMOfBand>7'
        "</FWHMOfBand><GainOfBand>1</GainOfBand><OffsetOfBand>0</OffsetOfBand></bandID>"
        for number, centre in enumerate(WAVELENGTH, 1)
    )
    (tmp_path / "P-METADATA.XML").write_text(
        f"<level_X><base><level>L1B</level></base><bandCharacterisation>{bands}</bandCharacterisation></level_X>"
    )
    scene = scene_of(write_geotiff(tmp_path / "P-SPECTRAL_IMAGE_SWIR.TIF", CUBE[..., 2:]))
    assert scene.wavelength.tolist() == WAVELENGTH[2:] and "radiance" in said(scene, "warnings")
    with pytest.raises(InputError, match="radiance and not reflectance"):
        scene_of(tmp_path)


def write_tanager(path, kind="GRIDS", cube="surface_reflectance", code=None, zone=33, rows=6):
    structure = f"""GROUP=GridStructure\n\tGROUP=GRID_1\n\t\tGridName="HYP"\n\t\tXDim=7\n\t\tYDim={rows}
        UpperLeftPointMtrs=({UTM.c:f},{UTM.f:f})\n\t\tLowerRightMtrs=({UTM.c + 210:f},{UTM.f - 180:f})
        Projection=HE5_GCTP_UTM\n\t\tZoneCode={zone}\n\t\tSphereCode=12\n\tEND_GROUP=GRID_1\nEND\n"""
    with h5py.File(path, "w") as file:
        file["HDFEOS INFORMATION/StructMetadata.0"] = np.array(structure, "S32000")
        fields = file.create_group(f"HDFEOS/{kind}/HYP/Data Fields")
        fields.parent.attrs.update({} if code is None else {"epsg_code": code})
        for name in (cube, f"{cube}_uncertainty"):
            fields[name] = CUBE.transpose(2, 0, 1) * (1 if name == cube else 0.1)
            fields[name].attrs.update(wavelengths=WAVELENGTH, wavelengths_units="nm", fwhm=[5] * 5)
            fields[name].attrs.update(good_wavelengths=[1, 1, 1, 1, 0], _FillValue=-9999)
        flags = np.zeros((3, 6, 7), "u1")
        flags[0, 0, 0] = flags[1, 1, 1] = flags[2, 2, 2] = 1
        flags[1:, 5] = 255
        fields["nodata_pixels"], fields["beta_cloud_mask"], fields["beta_cirrus_mask"] = flags
    return path


@pytest.mark.parametrize(
    ("code", "zone", "epsg"), [(32733, 33, 32733), (None, 33, 32633), (None, -33, 32733)]
)
@pytest.mark.parametrize("variable", [None, "surface_reflectance"])
def test_tanager_on_its_grid(tmp_path, code, zone, epsg, variable):
    scene = scene_of(write_tanager(tmp_path / "a.h5", code=code, zone=zone), variable=variable)
    assert np.array_equal(canvas(scene)[1:], CUBE[1:, :, :4]) and left_out(scene) == {"nodata": 1}
    assert scene.grid.transform == UTM and scene.grid.crs.to_epsg() == epsg
    assert scene.wavelength.tolist() == WAVELENGTH[:4] and not scene.describe()["warnings"]


@pytest.mark.parametrize("kind", ["GRIDS", "SWATHS"])
def test_tanager_is_its_own_cloud_mask(tmp_path, kind):
    path = write_tanager(tmp_path / "a.h5", kind)
    assert np.argwhere(np.isnan(values_of(path, mask=path)[..., 0])).tolist() == [[0, 0], [1, 1], [2, 2]]


@pytest.mark.parametrize("changes", [{"kind": "SWATHS"}, {"rows": 60}])
def test_tanager_with_no_grid_that_fits(tmp_path, changes):
    scene = scene_of(write_tanager(tmp_path / "a.h5", cube="toa_radiance", **changes))
    assert scene.grid.transform is None and scene.shape == (6, 7)
    assert "no georeferencing" in said(scene, "warnings") and "radiance" in said(scene, "warnings")


def crop_emit(path, rows, keep=("glt_x", "glt_y", "lon", "lat"), flat=False):
    """Cuts the swath's rows as xarray does, and leaves the table as it was."""
    groups = xr.open_groups(path, engine="h5netcdf")
    root, location = groups["/"].isel(downtrack=rows), groups["/location"].isel(downtrack=rows)[list(keep)]
    (root.assign_coords(location) if flat else root).to_netcdf(
        cropped := path.with_name("crop.nc"), engine="h5netcdf"
    )
    if keep and not flat:
        location.to_netcdf(cropped, "a", group="location", engine="h5netcdf")
    for group in groups.values():
        group.close()
    return cropped


@pytest.mark.parametrize("keep", [(), ("lon", "lat"), ("glt_x", "glt_y"), ("glt_x", "glt_y", "lon", "lat")])
def test_a_crop_of_emit_is_not_placed_by_the_whole_granules_grid(tmp_path, keep):
    path = crop_emit(write_emit(tmp_path / "a.nc", CUBE), slice(1, 6), keep)
    with xr.open_dataset(path, engine="h5netcdf") as opened:
        for form in (path, opened):
            scene = scene_of(form)
            assert np.array_equal(canvas(scene), CUBE[1:]) and scene.grid.transform is None
            assert said(scene, "warnings").count("look-up table") == 1


@pytest.mark.parametrize("flat", [False, True])
def test_a_crop_of_emit_that_its_table_still_fits_is_placed(tmp_path, flat):
    cube = open_cube(crop_emit(write_emit(tmp_path / "a.nc", CUBE), slice(0, 4), flat=flat))
    rows = emit_table(6, 7)[0]
    np.testing.assert_array_equal(cube[..., 0], np.where((rows > 0) & (rows <= 4), rows, np.nan))


def test_emits_radiance_is_placed_and_is_a_warning(tmp_path):
    scene = scene_of(write_emit(tmp_path / "a.nc", CUBE, variable="radiance"))
    assert scene.placement is not None and "radiance, not reflectance" in said(scene, "warnings")


def write_prisma(path, cube, wavelength, errors, level="L2D"):
    with h5py.File(path, "w") as file:
        fields = file.create_group(f"HDFEOS/SWATHS/PRS_{level}_HCO/Data Fields")
        file.attrs.update(Epsg_Code=32633, Product_ULcorner_easting=15, Product_ULcorner_northing=15)
        for detector, bands in (("Vnir", np.s_[9::-1]), ("Swir", np.s_[:9:-1])):
            fields[f"{detector.upper()}_Cube"] = cube[..., bands].swapaxes(1, 2)
            fields[f"{detector.upper()}_PIXEL_L2_ERR_MATRIX"] = errors[..., bands].swapaxes(1, 2)
            file.attrs[f"List_Cw_{detector}"] = wavelength[bands]
            file.attrs.update({f"L2Scale{detector}Min": 0, f"L2Scale{detector}Max": 65535})
    return path


def test_prismas_error_matrix_and_water_bands(tmp_path):
    wavelength = np.arange(420.0, 2450, 60)
    cube = (mixtures(wavelength, 10, 12)[0] * 65535).astype("u2")
    water = np.isin(wavelength, (1380, 1440, 1800, 1860, 1920))
    cube[..., water] = np.random.default_rng(0).integers(1, 65535, (10, 12, 5))
    errors = np.zeros(cube.shape, "u1")
    errors[1, 1, 3], errors[2, 2, 20], errors[3, 3, 5], errors[4, 4, water], errors[:, :6, 30] = 1, 3, 2, 3, 1
    cube[errors == 2], cube[9], errors[9] = 0, 0, 1
    scene = scene_of(write_prisma(tmp_path / "a.he5", cube, wavelength, errors))
    kept = ~water & (np.arange(34) != 30)
    expected = cube[..., kept].astype("f4")
    expected[1, 1] = expected[2, 2] = expected[9] = np.nan
    np.testing.assert_array_equal(canvas(scene), expected)
    assert left_out(scene) == {"nodata": 12, "nodata in some bands": 2}
    assert "radiance" in said(
        scene_of(write_prisma(tmp_path / "b", cube, wavelength, errors, "L2B")), "warnings"
    )


def test_aviris_radiance_is_not_placed_by_the_grid_of_its_look_up_table(tmp_path):
    with h5py.File(tmp_path / "a.nc", "w") as file:
        file["radiance/radiance"], file["radiance/wavelength"] = CUBE.transpose(2, 0, 1), WAVELENGTH
        file["geolocation_lookup_table/line"], file["transverse_mercator"] = np.ones((9, 9)), 0
        file["transverse_mercator"].attrs["GeoTransform"] = UTM.to_gdal()
    scene = scene_of(tmp_path / "a.nc")
    assert np.array_equal(canvas(scene), CUBE) and scene.grid.transform is None
    assert "not orthorectified" in said(scene, "warnings") and "radiance" in said(scene, "warnings")
