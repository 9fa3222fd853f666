import numpy as np
import pytest

from tests.readers.builders import write_envi
from tests.readers.library.builders import BANDS, FINE, materials, mixed_scene, write_library
from tiledunmix.errors import InputError
from tiledunmix.readers.library import known_spectra, name_endmembers, read_library
from tiledunmix.readers.library.resampling import resample


def known(path, scene):
    return known_spectra(read_library(path), scene, scene.sample(1000, 0).values)


@pytest.mark.parametrize("library_scale", [1, 100, 10_000])
@pytest.mark.parametrize("cube_scale", [1, 100, 1000, 10_000])
def test_scales_are_reconciled_and_stated(tmp_path, library_scale, cube_scale):
    path = write_library(tmp_path / "a.csv", FINE, materials(FINE) * library_scale)
    result = known(path, mixed_scene(tmp_path, cube_scale))
    np.testing.assert_allclose(result.spectra, materials(BANDS) * cube_scale, 1e-6)
    assert any("to match the cube's scale" in note for note in result.notes) == (library_scale != cube_scale)


def test_scales_that_no_usual_factor_relates_are_refused_naming_both(tmp_path):
    with pytest.raises(InputError, match=r"library's values reach 0\.\d+ and the cube's [\d.]+e-10"):
        known(write_library(tmp_path / "a.csv", FINE, materials(FINE)), mixed_scene(tmp_path, 1e-9))


def test_a_dark_material_is_not_mistaken_for_another_scale(tmp_path):
    water = materials(FINE)[2:] / 30
    result = known(write_library(tmp_path / "a.csv", FINE, water), mixed_scene(tmp_path))
    np.testing.assert_allclose(result.spectra, materials(BANDS)[2:] / 30, 1e-6)
    assert any("check its scale" in note for note in result.notes)


def test_an_untidy_library_is_resampled_to_finite_spectra(tmp_path):
    order = np.random.default_rng(0).permutation(len(FINE))
    spectra = np.vstack([materials(FINE), np.full(len(FINE), -1e-9)])
    spectra[0, :60] = spectra[1, 1000:1050] = -1.23e34
    path = write_library(tmp_path / "a.csv", FINE[order] / 1000, spectra[:, order], ["a", "b", "b", "shade"])
    result = known(path, mixed_scene(tmp_path, fwhm=[20] * len(BANDS)))
    assert result.names == ("a", "b", "b (2)", "shade") and not result.spectra[3].any()
    np.testing.assert_allclose(result.spectra[:3], materials(BANDS), atol=0.003)
    notes = " ".join(result.notes)
    assert "(a) have up to 1 band beyond" in notes and "(b) have up to 2 bands in gaps" in notes


def test_a_narrow_feature_is_widened_by_the_cubes_fwhm(tmp_path):
    width, fwhm = 6.0, 30.0
    spectrum = 0.4 - 0.3 * np.exp(-0.5 * ((FINE - 1050) / width) ** 2)
    result = known(
        write_library(tmp_path / "a.csv", FINE, [spectrum]), mixed_scene(tmp_path, fwhm=[fwhm] * len(BANDS))
    )
    blurred = np.hypot(width, fwhm / np.sqrt(8 * np.log(2)))
    expected = 0.4 - 0.3 * width / blurred * np.exp(-0.5 * ((BANDS - 1050) / blurred) ** 2)
    np.testing.assert_allclose(result.spectra[0], expected, atol=1e-3)


def test_a_library_on_the_cubes_own_bands_is_left_as_it_is(tmp_path):
    rough = materials(BANDS) * np.random.default_rng(0).uniform(0.8, 1.2, len(BANDS))
    scene = mixed_scene(tmp_path, fwhm=[45] * len(BANDS), bbl=np.arange(len(BANDS)) % 5)
    result = known(write_library(tmp_path / "a.csv", BANDS, rough), scene)
    np.testing.assert_allclose(result.spectra, rough[:, scene.bands], 1e-7)


def test_without_wavelengths_bands_are_matched_by_count(tmp_path):
    scene = mixed_scene(tmp_path, wavelength=None, bbl=np.arange(len(BANDS)) % 5)
    for bands in (BANDS, BANDS[scene.bands]):
        result = known(write_library(tmp_path / "a.csv", bands, materials(bands)), scene)
        np.testing.assert_allclose(result.spectra, materials(BANDS)[:, scene.bands], 1e-7)
    with pytest.raises(InputError, match="cube states no wavelengths.* 2100 bands where the cube has 65"):
        known(write_library(tmp_path / "a.csv", FINE, materials(FINE)), scene)


def test_too_short_a_range_or_too_many_spectra_are_refused(tmp_path):
    scene = mixed_scene(tmp_path)
    visible = write_library(tmp_path / "a.csv", FINE[:500], materials(FINE[:500]))
    with pytest.raises(InputError, match=r"spans only 15 of the cube's 65 bands \(450 to 870 nm"):
        known(visible, scene)
    with pytest.raises(InputError, match="spans half"):
        name_endmembers(materials(BANDS), scene, visible)
    with pytest.raises(InputError, match="18 spectra; the limit is 16.*--select"):
        known(write_library(tmp_path / "b.csv", BANDS, np.tile(materials(BANDS), (6, 1))), scene)


def test_names_come_from_thousands_of_spectra_on_any_scale(tmp_path):
    wavelength = FINE[::20]
    spectra = np.random.default_rng(0).random((3000, len(wavelength))) * 10_000
    spectra[[2500, 7, 1200]] = materials(wavelength) * 5000
    spectra[0], spectra[1], spectra[2] = 0, np.nan, np.where(wavelength < 700, spectra[7], np.nan)
    names = [f"s{index}" for index in range(3000)]
    header = write_envi(tmp_path / "a.sli", spectra[..., None], wavelength=wavelength, spectra_names=names)
    tilted = materials(BANDS)[1] * np.linspace(0.9, 1.1, len(BANDS))
    named = name_endmembers(np.vstack([materials(BANDS), tilted]), mixed_scene(tmp_path), header)
    assert [match.name for match in named] == ["s2500", "s7", "s1200", "s7"]
    cosine = tilted @ materials(BANDS)[1] / np.linalg.norm(tilted) / np.linalg.norm(materials(BANDS)[1])
    assert [match.angle for match in named] == pytest.approx(
        [0, 0, 0, np.degrees(np.arccos(cosine))], abs=0.02
    )


def test_bands_in_a_librarys_gaps_do_not_count_towards_the_angle(tmp_path):
    measured = FINE[(FINE < 1790) | (FINE > 1955)]
    spiked = materials(BANDS) + 5 * ((BANDS > 1790) & (BANDS < 1955))
    named = name_endmembers(
        spiked, mixed_scene(tmp_path), write_library(tmp_path / "a.csv", measured, materials(measured))
    )
    assert [match.name for match in named] == ["m0", "m1", "m2"]
    assert max(match.angle for match in named) < 0.01


def test_a_name_that_does_not_fit_is_withheld(tmp_path):
    library = write_library(tmp_path / "a.csv", FINE, materials(FINE)[:1])
    near, far = name_endmembers(materials(BANDS)[[0, 2]] + 0.03, mixed_scene(tmp_path), library)
    assert (near.name, near.given, far.name, far.given) == ("m0", True, "m0", False)
    assert 1 < near.angle < 10 < far.angle


def test_many_spectra_are_resampled_as_each_is_alone(tmp_path):
    wavelength = np.random.default_rng(0).permutation([*FINE[::7], 1100])
    spectra = np.random.default_rng(1).uniform(0.1, 0.5, (40, len(wavelength)))
    (group,) = read_library(write_library(tmp_path / "a.csv", wavelength, spectra)).groups
    scene = mixed_scene(tmp_path, fwhm=[30] * len(BANDS))
    np.testing.assert_allclose(
        resample(group, scene).values[:3], resample(group.take([0, 1, 2]), scene).values
    )
