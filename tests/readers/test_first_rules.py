"""On request, files are read as they were for the runs stored in format 1."""

import numpy as np
import pytest
import scipy.io
import xarray as xr

from tests.readers.builders import canvas, mixtures, write_emit, write_envi, write_geotiff
from tests.readers.library.layouts import write_files
from tiledunmix import open_cube
from tiledunmix.readers import ReadOptions, open_scene
from tiledunmix.readers.library import read_library

WAVELENGTH = np.arange(450, 2401, 50)
CUBE = mixtures(WAVELENGTH, 13, 9)[0]
PATCH = np.arange(13 * 9).reshape(13, 9) < 6


def both(inputs, **options):
    """The values by the first rules, and by today's."""
    return [canvas(open_scene(inputs, ReadOptions(**options), first_rules=first)) for first in (True, False)]


def lost(values):
    return int(np.isnan(values[..., 0]).sum())


@pytest.mark.parametrize("given", [str, open_cube])
def test_noisy_water_bands_stay(tmp_path, given):
    cube, wet = CUBE.copy(), np.isin(WAVELENGTH, (1350, 1400, 1800, 1850, 1900, 1950))
    cube[..., wet] = np.random.default_rng(0).random((13, 9, 6))
    first, today = both(given(write_envi(tmp_path / "a.img", cube, wavelength=WAVELENGTH)))
    assert np.array_equal(first, cube) and np.array_equal(today, cube[..., ~wet])


def test_an_aux_xml_is_not_used(tmp_path):
    bands = "".join(
        f'<PAMRasterBand band="{n + 1}"><Scale>{n + 1}</Scale></PAMRasterBand>' for n in range(40)
    )
    (tmp_path / "a.img.aux.xml").write_text(f"<PAMDataset>{bands}</PAMDataset>")
    first, today = both(write_envi(tmp_path / "a.img", CUBE))
    assert np.array_equal(first, CUBE) and np.allclose(today, CUBE * np.arange(1, 41))


@pytest.mark.parametrize("spectrum", [np.linspace(1, 3, 40), np.linspace(-0.98, -1.02, 40)])
def test_pixels_beyond_the_valid_range_and_scaled_fill_stay(spectrum):
    values = np.where(PATCH[..., None], spectrum, CUBE)
    cube = xr.DataArray(values, dims=("y", "x", "band"), attrs={"valid_max": 2.9})
    assert list(map(lost, both(cube))) == [0, 6]


@pytest.mark.parametrize("nodata", [255, np.nan])
def test_a_masks_nodata_masks(tmp_path, nodata):
    mask = write_geotiff(tmp_path / "mask.tif", np.where(PATCH, nodata, 0.0)[..., None], nodata=nodata)
    assert list(map(lost, both(write_geotiff(tmp_path / "a.tif", CUBE), mask=mask))) == [6, 0]


def test_emits_threshold_flags_count_beside_spectf(tmp_path):
    flags, names = np.dstack([PATCH, PATCH * 0, ~PATCH]), ["Cloud flag", "SpecTf-Cloud Flag", "Water flag"]
    mask = write_emit(tmp_path / "mask.nc", flags, variable="mask", flags=names)
    assert list(map(lost, both(write_emit(tmp_path / "a.nc", CUBE), mask=mask))) == [6, 0]


def test_a_matrix_runs_down_the_columns(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"Y": CUBE.reshape(-1, 40).T, "nRow": 13, "nCol": 9})
    first, today = both(tmp_path / "a.mat")
    assert np.array_equal(first, CUBE.reshape(-1, 40).reshape(13, 9, 40, order="F"))
    assert np.array_equal(today, CUBE)


LONE = "400 0.1\n500 0.2\n600 0.4\n"
SOURCES = "dataset,sample_id,400,500,600\nalps,a1,0.1,0.2,0.4\nalps,a2,0.2,0.2,0.1\ncoast,c1,0.3,0.1,0.2\n"
LIBRARIES = {
    "unnamed": ({"x.txt": LONE, "y.txt": LONE}, ["spectrum 1"] * 2, ["x", "y"]),
    "sources": ({"a.csv": SOURCES}, ["alps", "alps", "coast"], ["a1", "a2", "c1"]),
    "errors": ({"a.csv": "nm,clay,clay_sd\n400,0.1,0.01\n500,0.2,0.02\n"}, ["clay", "clay_sd"], ["clay"]),
}


@pytest.mark.parametrize("kind", LIBRARIES)
def test_a_library_keeps_its_first_names_and_records(tmp_path, kind):
    texts, first, today = LIBRARIES[kind]
    write_files(tmp_path, texts)
    assert read_library(tmp_path, first_rules=True).names == first and read_library(tmp_path).names == today


@pytest.mark.parametrize(
    ("wanted", "names"), [("alps", ["alps", "alps"]), ("coa", ["coast"]), ("a2", ["a2"]), ("c", ["c1"])]
)
def test_select_takes_either_name(tmp_path, wanted, names):
    assert read_library(write_files(tmp_path, {"a.csv": SOURCES}), [wanted]).names == names


def test_wavelengths_within_band_names_are_not_seen(tmp_path):
    path = write_files(tmp_path, {"a.csv": "name,B1_400nm,B2_500nm,B3_600nm\na,0.1,0.2,0.4\nb,0.3,0.2,0.1\n"})
    assert read_library(path, first_rules=True).groups[0].wavelength is None
    assert read_library(path).groups[0].wavelength.tolist() == [400, 500, 600]


def test_two_bands_need_no_wavelengths(tmp_path):
    (spectra,) = read_library(write_files(tmp_path, {"a.csv": "a,b\n0.1,0.5\n0.4,0.2\n"})).groups
    assert spectra.names == ["a", "b"] and spectra.values.tolist() == [[0.1, 0.4], [0.5, 0.2]]
