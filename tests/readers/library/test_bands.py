"""A library meets the cube's bands by their names and widths, which also settle how a table lies."""

import numpy as np
import pytest

from tests.readers.builders import scene_of, write_envi
from tests.readers.library.builders import BANDS, FINE, materials, write_library, write_rows
from tests.readers.multispectral import (
    AT_20_M,
    DRONE,
    OLI,
    TM,
    ground,
    landsat_counts,
    write_landsat,
    write_named,
)
from tiledunmix import InputError
from tiledunmix.readers.library import read_labelled, read_library
from tiledunmix.readers.library.resampling import resample

NAMES = ["sand", "moss", "slate"]


def on_bands(path, scene):
    (group,) = read_library(path, scene=scene).groups
    found = resample(group, scene)
    return group.names, found.values, found.method


def table_of(bands, headings=None, corner="name"):
    rows = zip(NAMES, materials(list(bands.values())).round(5), strict=True)
    return [[corner, *(headings or bands)], *([name, *row] for name, row in rows)]


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("corner", ["name", "", "band"])
@pytest.mark.parametrize("bands", [AT_20_M, DRONE, {f"{name}_sre": at for name, at in OLI.items()}])
def test_bands_are_matched_by_name_however_the_table_lies(tmp_path, bands, corner, turned):
    scene = scene_of(write_named(tmp_path / "a.tif", ground(bands), bands))
    listed = dict(sorted((name.replace("B0", "B").lower(), centre) for name, centre in bands.items())[::-1])
    table = table_of(listed, corner=corner)
    names, values, method = on_bands(
        write_rows(tmp_path / "a.csv", zip(*table, strict=True) if turned else table), scene
    )
    assert names == NAMES and "by the names" in method
    np.testing.assert_allclose(values, materials(list(bands.values())), atol=1e-5)


def test_common_names_find_bands_by_wavelength_and_a_missing_band_is_named(tmp_path):
    scene = scene_of(ground(TM), wavelengths="landsat-5")
    common = dict(
        zip(("swir2", "swir1", "nir", "red", "green", "blue"), list(TM.values())[::-1], strict=True)
    )
    values = on_bands(write_rows(tmp_path / "a.csv", table_of(common)), scene)[1]
    np.testing.assert_allclose(values, materials(list(TM.values())), atol=1e-5)
    del common["red"]
    with pytest.raises(InputError, match="lacks the cube's B3 at 660 nm.*--exclude"):
        on_bands(write_rows(tmp_path / "a.csv", table_of(common)), scene)


def test_position_is_the_last_resort_and_is_stated(tmp_path):
    twelve = {f"band_{number}": 300 + 100 * number for number in range(1, 13)}
    scene, expected = scene_of(ground(twelve)), materials(list(twelve.values()))
    unheaded = [row[1:] for row in table_of(twelve)[1:]]
    for table in (table_of(dict(sorted(twelve.items()))), unheaded, zip(*unheaded, strict=True)):
        _, values, method = on_bands(write_rows(tmp_path / "a.csv", table), scene)
        np.testing.assert_allclose(values, expected, atol=1e-5)
        assert "by position" in method
    with pytest.raises(InputError, match="cube states no wavelengths.*--wavelengths"):
        on_bands(write_library(tmp_path / "a.csv", FINE, materials(FINE)), scene)


def test_a_broad_band_is_the_mean_over_its_width(tmp_path):
    """An edge lies just short of the near infrared band, and an absorption at the centre of the last."""
    leaf = np.where(FINE < 755, 0.05, 0.5) - 0.3 * (np.abs(FINE - 2215) <= 13)
    library = write_library(tmp_path / "a.csv", FINE, [leaf, leaf])
    expected = [0.05, 0.05, 0.05, 0.5, 0.5, 0.5 - 0.3 * 27 / 270]
    for wavelengths in ("landsat-5", list(TM.values())):
        np.testing.assert_allclose(
            on_bands(library, scene_of(ground(TM), wavelengths=wavelengths))[1][0], expected, atol=1e-3
        )
    unknown = scene_of(ground(TM), wavelengths=np.linspace(500, 2215, 6))
    assert "give their widths with --wavelengths" in on_bands(library, unknown)[2]


def test_a_library_at_a_sensors_nominal_centres_is_not_widened_again(tmp_path):
    nominal = [490, 560, 665, 705, 740, 783, 842, 865, 1610, 2190]
    library = write_library(tmp_path / "a.csv", nominal, rough := np.random.default_rng(0).random((2, 10)))
    np.testing.assert_allclose(
        on_bands(library, scene_of(ground(AT_20_M), wavelengths="sentinel-2"))[1], rough, 1e-7
    )


@pytest.mark.parametrize("heading", ["B{0}", "SAMPLE_{0}", "{1:.0f} nm"])
def test_a_table_of_pixels_with_their_places_and_their_class_last(tmp_path, heading):
    pixels = np.random.default_rng(0).dirichlet([1] * 3, 90) @ materials(BANDS)
    scene = scene_of(write_envi(tmp_path / "a", pixels.reshape(9, 10, -1), wavelength=BANDS))
    headings = [heading.format(number, centre) for number, centre in enumerate(BANDS, 1)]
    pixels = pixels[np.argsort(pixels[:, 0])].round(5)
    rows = [
        [*pixel, 500_015 + at % 9 * 30, 4e6 - at // 9 * 30, NAMES[at // 30]]
        for at, pixel in enumerate(pixels)
    ]
    for turn in (0, 3):
        table = np.roll(np.array([[*headings, "x", "y", "cover"], *rows], object), turn, axis=1)
        members = read_labelled(write_rows(tmp_path / "a.csv", table), "cover", (), scene).unscaled
        assert members.classes == tuple(NAMES) and np.bincount(members.labels).tolist() == [30] * 3
        np.testing.assert_allclose(members.spectra, pixels, atol=1e-6)


def test_counts_sampled_from_a_products_files_get_its_offset(tmp_path):
    scene, counts = scene_of(write_landsat(tmp_path / "product")), landsat_counts(OLI)[0]
    rows = [[f"{at}_0", *pixel, 21824, at % 2] for at, pixel in enumerate(counts)]
    path = write_rows(
        tmp_path / "a.csv", [["system:index", *(f"SR_{name}" for name in OLI), "QA_PIXEL", "class"], *rows]
    )
    members = read_labelled(path, "class", (), scene).members(scene, scene.sample(100, 0).values)
    np.testing.assert_allclose(members.spectra, ground(OLI)[0], atol=2e-5)


@pytest.mark.parametrize("names", [["red", "green", "blue"], [f"plot{number}" for number in range(1, 6)]])
def test_spectra_that_are_named_like_bands_stay_spectra(tmp_path, names):
    scene = scene_of(write_named(tmp_path / "a.tif", ground(DRONE), DRONE), wavelengths="micasense")
    table = [["nm", *BANDS], *([name, *np.full(len(BANDS), at / 10)] for at, name in enumerate(names, 1))]
    for rows in (zip(*table, strict=True), [["name", *BANDS], *table[1:]]):
        found, values, _ = on_bands(write_rows(tmp_path / "a.csv", rows), scene)
        assert found == names and np.allclose(values[1], 0.2)
