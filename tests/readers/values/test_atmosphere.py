"""Water-vapour bands and radiance, whatever the sensor."""

import numpy as np
import pytest
import xarray as xr

from tests.readers.builders import mixtures, said, scene_of, write_envi, write_geotiff

WAVELENGTH = np.arange(400.0, 2500, 10)
WATER = (np.abs(WAVELENGTH - 1392.5) <= 52.5) | (np.abs(WAVELENGTH - 1872.5) <= 82.5)
CUBE = mixtures(WAVELENGTH, 14, 12)[0]
REASON = "only noise in the water-vapour windows"


def with_noise(bands, low=0.0, high=1.0):
    cube = CUBE.copy()
    cube[..., bands] = np.random.default_rng(3).uniform(low, high, cube[..., bands].shape)
    return cube


def labelled(cube, name="cube", **attributes):
    return xr.DataArray(
        cube, {"wavelength": WAVELENGTH}, ("y", "x", "wavelength"), name, attributes
    ).to_dataset()


def dropped(inputs):
    return scene_of(inputs).describe()["bands"]["dropped"].get(REASON, [])


@pytest.mark.parametrize("extent", [(0, 1), (-50, 50), (-0.002, 0.002)])
def test_windows_of_noise_are_dropped_in_any_format(tmp_path, extent):
    cube = with_noise(WATER, *extent)
    envi, tiff = write_envi(tmp_path / "a", cube, wavelength=WAVELENGTH), tmp_path / "b.tif"
    for form in (envi, write_geotiff(tiff, cube * 10_000, wavelength=WAVELENGTH), labelled(cube)):
        assert dropped(form) == np.flatnonzero(WATER).tolist()


def test_a_window_goes_whole_only_if_most_of_it_is_noise():
    few, most = np.abs(WAVELENGTH - 1380) <= 10, np.abs(WAVELENGTH - 1870) <= 60
    assert (
        dropped(labelled(with_noise(few | most)))
        == np.flatnonzero(few | WATER & (WAVELENGTH > 1700)).tolist()
    )


def test_bands_with_signal_stay_and_so_does_noise_elsewhere_or_everywhere():
    for cube in (CUBE, with_noise(WAVELENGTH > 2400), with_noise(WAVELENGTH > 0)):
        assert len(scene_of(labelled(cube)).bands) == len(WAVELENGTH)


def test_a_window_whose_middle_is_full_of_gaps_loses_its_edges_too():
    cube, middle = with_noise(WATER), np.abs(WAVELENGTH - 1870) <= 60
    cube[:6, :, middle] = np.nan
    assert dropped(labelled(cube)) == np.flatnonzero(WATER & ~middle).tolist()


def test_the_edges_that_a_provider_kept_stay(tmp_path):
    good = ~WATER | np.isin(WAVELENGTH, (1440, 1950))
    header = write_envi(tmp_path / "a", with_noise(WATER), wavelength=WAVELENGTH, bbl=good.astype(int))
    assert scene_of(header).bands.tolist() == np.flatnonzero(good).tolist()


def is_radiance(inputs):
    return "radiance, not reflectance" in said(scene_of(inputs), "warnings")


def test_radiance_is_known_by_what_the_file_says(tmp_path):
    assert is_radiance(labelled(CUBE, units="uW/cm^2/SR/nm")) and is_radiance(labelled(CUBE, "toa_radiance"))
    assert is_radiance(write_envi(tmp_path / "ang20200101_rdn_v2", CUBE))
    assert is_radiance(write_envi(tmp_path / "a", CUBE, description="{Calibrated radiance}"))
    assert is_radiance(write_envi(tmp_path / "b", CUBE, data_units="W m-2 sr-1 um-1"))
    assert not is_radiance(labelled(CUBE, "Rrs", units="sr-1"))
    assert not is_radiance(
        write_envi(tmp_path / "line_rdn_refl", CUBE, description="{Reflectance from radiance}")
    )
    assert not is_radiance(write_envi(tmp_path / "garden_irradiance_test", CUBE))


def test_radiance_that_says_nothing_is_known_by_its_absorptions():
    sunlight = (500 / WAVELENGTH) ** 2
    for centre, width, depth in ((762, 6, 0.5), (940, 25, 0.7), (1130, 25, 0.7)):
        sunlight *= 1 - depth * np.exp(-(((WAVELENGTH - centre) / width) ** 2))
    assert is_radiance(labelled(CUBE * sunlight)) and not is_radiance(labelled(CUBE))


@pytest.mark.slow
def test_real_radiance_and_real_reflectance(data_folder, tmp_path):
    (header,) = data_folder.glob("formats/aviris_classic/*.hdr")
    for suffix in (".hdr", ".img"):
        (tmp_path / f"a{suffix}").write_bytes(header.with_suffix(suffix).read_bytes())
    assert is_radiance(tmp_path / "a.hdr")
    for pattern in ("formats/aviris_ng/*", "formats/emit/*.hdr", "formats/enmap*/*", "scenes/*.hdr"):
        for path in data_folder.glob(pattern):
            assert not is_radiance(path) and not dropped(path)
