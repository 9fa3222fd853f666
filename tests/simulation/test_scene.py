import numpy as np
import pytest
import rasterio

from tiledunmix.errors import InputError
from tiledunmix.model.angles import angles
from tiledunmix.simulation import Recipe, built_in_materials, scene, simulate, write_scene


@pytest.mark.parametrize("bands", [30, 100, 224, 425])
def test_built_in_spectra_are_reflectances_at_least_eight_degrees_apart(bands):
    spectra = built_in_materials(16, bands).spectra
    unit = spectra / np.linalg.norm(spectra, axis=1, keepdims=True)
    assert np.degrees(np.arccos((unit @ unit.T)[np.triu_indices(16, 1)])).min() >= 8
    assert spectra.min() > 0
    assert spectra.max() < 1


@pytest.mark.parametrize("kind", ["sparse", "dirichlet"])
def test_cube_is_the_stated_mixture_at_the_stated_snr(kind):
    simulated = simulate(5, 60, abundances=kind, snr=20, brightness_sd=0.15)
    signal = simulated.brightness[..., None] * (simulated.abundances @ simulated.spectra)
    noise = simulated.cube - signal
    assert 10 * np.log10(np.mean(signal**2) / np.mean(noise**2)) == pytest.approx(20, abs=0.05)
    assert noise.std() == pytest.approx(simulated.noise_sd, rel=0.01)
    assert simulated.brightness.std() == pytest.approx(0.15, rel=0.2)
    assert simulated.abundances.min() >= 0
    np.testing.assert_allclose(simulated.abundances.sum(axis=-1), 1)


def test_sparse_abundances_form_patches_with_exact_zeros():
    abundances = simulate(6, 10).abundances
    assert 0.3 < np.mean(abundances == 0) < 0.7
    assert np.corrcoef(abundances[1:].ravel(), abundances[:-1].ravel())[0, 1] > 0.8


@pytest.mark.parametrize(("shading", "correlation"), [(False, 0), (True, 0.9)])
def test_shading_makes_neighbours_equally_bright(shading, correlation):
    light = simulate(3, 10, shading=shading).brightness
    assert np.corrcoef(light[1:].ravel(), light[:-1].ravel())[0, 1] == pytest.approx(correlation, abs=0.05)


def test_dirichlet_abundances_stay_below_their_cap():
    abundances = simulate(3, 10, abundances="dirichlet", max_abundance=0.8).abundances
    assert 0.79 < abundances.max() <= 0.8
    with pytest.raises(InputError, match="--max-abundance"):
        simulate(3, 10, width=2, abundances="dirichlet", max_abundance=0.3)


@pytest.mark.parametrize("name", ["scene.hdr", "scene.tif"])
def test_gdal_reads_from_the_files_what_memory_holds(tmp_path, monkeypatch, name):
    options = {"height": 23, "width": 20, "rotation": 42, "margin": 0.25, "seed": 3}
    expected = simulate(3, 12, **options)
    monkeypatch.setattr(scene, "BLOCK_VALUES", 5 * 20 * 12)
    files = write_scene(tmp_path / name, Recipe(**options), built_in_materials(3, 12))

    for path, values in [
        (files.data, expected.cube),
        (files.abundance, expected.abundances),
        (files.brightness, expected.brightness[..., None]),
    ]:
        with rasterio.open(path) as raster:
            read = raster.read(masked=True).filled(np.nan).transpose(1, 2, 0)
            np.testing.assert_array_equal(read, values.astype(np.float32))
            assert raster.crs.to_epsg() == 32611
            assert raster.transform.almost_equals(Recipe(**options).transform)
    assert np.isnan(expected.brightness).mean() == 0.25
    table = np.loadtxt(files.endmembers, delimiter=",", skiprows=1).T
    np.testing.assert_allclose(table, [range(12), expected.wavelength, *expected.spectra], rtol=1e-8)


def test_existing_files_are_kept_unless_told(tmp_path):
    binary = tmp_path / "scene.img"
    binary.write_text("a real scene")
    arguments = (tmp_path / "scene.hdr", Recipe(4, 4), built_in_materials(2, 5))
    with pytest.raises(InputError, match="--overwrite"):
        write_scene(*arguments)
    assert binary.read_text() == "a real scene"
    write_scene(*arguments, overwrite=True)
    assert binary.stat().st_size == 4 * 4 * 5 * 4


def test_scene_larger_than_the_disk_is_refused(tmp_path):
    with pytest.raises(InputError, match="GB free"):
        write_scene(tmp_path / "scene.hdr", Recipe(10**12, 100), built_in_materials(2, 400))
    assert not list(tmp_path.iterdir())


def test_materials_vary_by_the_stated_angle_in_smooth_patches():
    scene = simulate(3, 40, height=150, width=150, variation=3, snr=np.inf)
    turned = angles(scene.cube, scene.abundances @ scene.spectra)
    pure = scene.abundances.max(axis=-1) == 1
    assert np.sqrt(np.mean(turned[pure] ** 2)) == pytest.approx(3, rel=0.2)
    assert np.corrcoef(turned[1:].ravel(), turned[:-1].ravel())[0, 1] > 0.8


def test_rare_materials_touch_their_share_of_the_pixels_and_are_pure_in_some():
    scene = simulate(5, 10, height=100, width=200, rare=2, rare_share=0.004)
    rare = scene.abundances[..., 3:]
    assert (rare > 0).mean(axis=(0, 1)) == pytest.approx(0.004, rel=0.2)
    assert (rare.max(axis=(0, 1)) == 1).all()
    np.testing.assert_allclose(scene.abundances.sum(axis=-1), 1)


@pytest.mark.parametrize("recipe", [{"rare": 4}, {"rare_share": 0.01}, {"variation": -1}])
def test_impossible_variation_and_rarity_are_refused(recipe):
    with pytest.raises(InputError, match=r"--rare|--variation"):
        simulate(4, **recipe)
