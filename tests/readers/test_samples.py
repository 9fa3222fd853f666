"""Real files from providers and other tools."""

import numpy as np
import pytest
import rasterio

from tests.readers.builders import canvas, left_out, said, scene_of
from tiledunmix.errors import InputError
from tiledunmix.readers import open_cube
from tiledunmix.readers.formats.rasters import map_info
from tiledunmix.readers.formats.rasters.envi_header import read_header
from tiledunmix.readers.library import known_spectra, name_endmembers, read_library


@pytest.fixture(scope="module")
def formats(data_folder):
    return data_folder / "formats"


@pytest.fixture(scope="module")
def potsdam(formats):
    return scene_of(formats / "enmap_potsdam" / "*.tif")


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
@pytest.mark.parametrize(
    "pattern", ["aviris_*/*.img", "emit/*_ex", "lab/*.raw", "wavelength_conventions/*.bsq"]
)
def test_envi_samples_agree_with_gdal(formats, pattern):
    binaries = sorted(formats.glob(pattern))
    assert binaries
    for binary in binaries:
        scene = scene_of(binary)
        values = scene.read(scene.grid.window)
        with rasterio.open(binary) as file:
            valid = np.isfinite(values[0])
            assert np.array_equal(values[:, valid], file.read()[scene.bands][:, valid])
            if file.crs:
                assert scene.grid.transform.almost_equals(file.transform, 1e-6)
                assert scene.grid.crs.to_dict() == file.crs.to_dict()


def test_undeclared_fill_in_aviris_ng(formats):
    (path,) = formats.glob("aviris_ng/*4000-4010*.hdr")
    assert left_out(scene_of(path)) == {"undeclared fill": 60}


def test_headers_without_binaries_are_understood_and_refused(formats):
    for path in formats.glob("headers_only/*.hdr"):
        with pytest.raises(InputError, match="ESRI" if path.stem == "arcgis" else "binary file is missing"):
            scene_of(path)
        if path.stem != "arcgis":
            header = read_header(str(path))
            assert "wavelength" not in header.fields or len(header.numbers("wavelength")) == header.integer(
                "bands"
            )
            if info := header.fields.get("map info"):
                assert map_info.crs_of(info, header.fields["coordinate system string"], None).to_epsg()


def test_wavelength_conventions(formats):
    paths = [path for path in formats.glob("wavelength_conventions/*") if path.suffix in (".tif", ".hdr")]
    found = {path.stem: scene_of(path) for path in paths}
    assert found.pop("gdal_no_info").wavelength is None
    for name, scene in found.items():
        first_is_bad = name.startswith(("enmapbox", "envi_wl_fwhm"))
        assert scene.wavelength.tolist() == ([500] if first_is_bad else [400, 500])
    assert found["gdal_wl_fwhm"].fwhm.tolist() == [10, 20] and len(found) == 7


def test_neon(formats):
    scene = scene_of(formats / "neon" / "ex.h5")
    assert scene.grid.corners()[0] == (257_000, 4_112_000) and scene.grid.crs.to_epsg() == 32611
    assert len(scene.bands) == 372 and 0.1 < canvas(scene).max() < 1


def test_emits_real_table_puts_each_pixel_at_its_latitude_and_longitude(formats):
    (path,) = formats.glob("emit/*MASK*.nc")
    scene = scene_of(path, variable="mask", mask=path)
    assert scene.shape == (200, 200) and "Dilated Cloud Flag" in said(scene)
    ((rows, columns),) = scene.placement.layers(scene.grid.window)
    shown = rows >= 0
    recorded = scene.parts[0].source.swath.positions.read(scene.parts[0].crop)[:, rows[shown], columns[shown]]
    errors = (np.array(scene.grid.centres(scene.grid.window))[:, shown] - recorded) / scene.grid.transform.a
    assert np.abs(errors.mean(axis=1)).max() < 0.6 and np.abs(errors).max() < 2.5


@pytest.mark.slow
def test_the_enmap_tiles_form_one_mosaic(formats, potsdam):
    assert potsdam.shape == (192, 160) and potsdam.grid.crs.to_epsg() == 32633 and len(potsdam.bands) == 218
    assert np.isfinite(canvas(potsdam)[..., 0]).sum() == 18_429 and left_out(potsdam) == {
        "undeclared fill": 3
    }
    tile = open_cube(formats / "enmap_potsdam" / "enmap_potsdam_tile_160_96.tif")
    rows, columns = potsdam.grid.locate(*np.meshgrid(tile.x, tile.y))
    np.testing.assert_array_equal(canvas(potsdam)[rows, columns], tile)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("path", "count", "vegetation"),
    [
        ("paper_materials.csv", 3, "green grass"),
        ("ecostress", 3, "Grass"),
        ("berlin/library_berlin.sli", 75, "grass (meadow clover) 1"),
        ("emit/basic_endmember_library.csv", 5, "PV"),
        ("usgs_splib06/s06av95a_envi.hdr", 1365, "Lawn_Grass GDS91 (Green) s06av95a=a"),
    ],
)
def test_real_libraries_arrive_as_reflectance(data_folder, potsdam, path, count, vegetation):
    path = data_folder / "libraries" / path
    assert len(read_library(path).names) == count
    (spectrum,) = known_spectra(
        read_library(path, [vegetation]), potsdam, potsdam.sample(2000, 0).values
    ).spectra
    red, infrared = (spectrum[np.abs(potsdam.wavelength - centre).argmin()] for centre in (670, 850))
    assert 0 < red < 0.1 and 0.2 < infrared < 0.9
    (match,) = name_endmembers(spectrum[None], potsdam, path)
    assert (match.name, match.angle) == (vegetation, pytest.approx(0, abs=0.01))
