import csv
import runpy
from pathlib import Path

import numpy as np
import pytest
import rasterio
from click.testing import CliRunner

import tiledunmix
from tiledunmix.cli import main
from tiledunmix.readers.library import read_library
from tiledunmix.simulation import Recipe, SceneFiles, built_in_materials
from tiledunmix.simulation.ground import Ground, Site, built_in_ground
from tiledunmix.simulation.landscape import Landscape

BENCHMARK = Path(__file__).parents[2] / "benchmarks" / "landscapes.py"
SMALL = ("--height", 16, "--width", 20, "--bands", 8)


def landscape(**options):
    recipe = Recipe(**{"height": 24, "width": 30, "field_size": 3} | options)
    return Landscape(recipe, built_in_ground(built_in_materials(3, 12), recipe))


def simulate(*arguments):
    return CliRunner().invoke(main, ["simulate", *map(str, (*SMALL, *arguments))])


def table(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


@pytest.fixture
def library(tmp_path):
    """Three classes of four plots of two spectra, and a class of one plot."""
    materials, path = built_in_materials(4, 20), tmp_path / "measured.csv"
    kinds = zip(("grass", "=soil", "béton", "tile"), materials.spectra, (4, 4, 4, 1), strict=True)
    rows = [
        [f"{label} {plot} {copy}", label, f"plot {plot}", *spectrum * (1 + plot / 10 + copy / 100)]
        for label, spectrum, plots in kinds
        for plot in range(plots)
        for copy in range(2)
    ]
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([["name", "kind", "plot", *materials.wavelength], *rows])
    return path


def test_each_class_gives_its_true_fraction_of_a_pixel_from_its_own_spectra():
    # Each class has two bands to itself, and each of its spectra sums to one.
    bands = np.eye(6).reshape(3, 2, 6)
    ground = Ground({str(k): [Site(["a", "b"], bands[k])] for k in range(3)}, {}, np.arange(6.0))
    scene = Landscape(Recipe(24, 30, field_size=3, rare=1, snr=np.inf), ground).rows(0, 24)
    unlit = (scene.cube / scene.brightness[..., None]).reshape(24, 30, 3, 2)
    np.testing.assert_allclose(unlit.sum(axis=3), scene.abundances, atol=1e-6)
    np.testing.assert_allclose(scene.abundances.sum(axis=2), 1)
    assert scene.cube.min() == 0
    assert (unlit[..., 0, 0] - unlit[..., 0, 1]).std() > 0.1


def test_true_spectra_are_the_means_over_the_ground_outside_the_margins():
    scene = landscape(snr=np.inf, brightness_sd=0, margin=0.3).rows(0, 24)
    assert np.isnan(scene.brightness).sum(axis=1).tolist() == [9] * 24
    expected = np.nanmean(scene.abundances, axis=(0, 1)) @ scene.spectra
    np.testing.assert_allclose(np.nanmean(scene.cube, axis=(0, 1), dtype=float), expected, rtol=1e-6)


def test_rows_do_not_depend_on_the_cut_but_on_the_seed():
    whole, cut = landscape(rare=1).rows(0, 24), landscape(rare=1)
    later, earlier = cut.rows(7, 24), cut.rows(0, 7)
    np.testing.assert_array_equal(np.vstack([earlier.cube, later.cube]), whole.cube)
    np.testing.assert_allclose(cut.materials.spectra, whole.spectra)
    assert not np.array_equal(landscape(rare=1, seed=1).rows(0, 7).abundances, earlier.abundances)


def test_noise_has_the_stated_ratio_and_light_is_smooth():
    clean, noisy = (landscape(snr=snr).rows(0, 24) for snr in (np.inf, 20))
    ratio = np.mean((noisy.cube - clean.cube) ** 2) / np.mean(clean.cube**2)
    assert ratio == pytest.approx(0.01, rel=4 * np.sqrt(2 / clean.cube.size))
    assert np.diff(clean.brightness).std() < clean.brightness.std()


def test_larger_fields_give_more_pure_pixels():
    fine, coarse = (landscape(field_size=size).rows(0, 24).abundances.max(axis=2) > 0.95 for size in (1, 6))
    assert fine.mean() < 0.3
    assert coarse.mean() > 0.5


@pytest.mark.parametrize("seed", range(3))
def test_a_rare_class_lies_in_a_spot_that_the_margins_spare(seed):
    rare = landscape(rare=1, margin=0.7, seed=seed).rows(0, 24).abundances[..., -1]
    assert np.nanmax(rare) > 0.99
    assert 10 < np.nansum(rare) < 16.001


def test_the_truths_library_holds_whole_sites_that_are_not_in_the_scene(library, tmp_path):
    files = SceneFiles.named(tmp_path / "scene.tif")
    options = ("--library", library, "--classes", "kind", "--sites", "Plot", "--field-size", 4)
    assert simulate(files.scene, *options, "--snr", "inf", "--brightness-sd", 0).exit_code == 0
    header, *rows = table(files.library)
    assert header[:3] == ["name", "cover", "400"]
    assert [row[1] for row in rows] == ["grass"] * 4 + ["'=soil"] * 4 + ["béton"] * 4
    assert [row[0][:-2] for row in rows[::2]] == [row[0][:-2] for row in rows[1::2]]
    with rasterio.open(files.scene) as cube, rasterio.open(files.abundance) as truth:
        assert truth.descriptions == ("grass", "=soil", "béton")
        pixels = cube.read()[:, truth.read().max(axis=0) > 0.9999].T
    (kept,) = read_library(files.library).groups
    assert kept.columns["cover"][-1] == "béton"
    # The plots differ only in brightness, so a plot in both would give pixels within 1% of its spectra.
    near = np.abs(pixels[:, None] / kept.values - 1).max(axis=2) < 0.01
    assert near.any(axis=1).mean() < 0.1


def test_built_in_spectra_give_a_landscape_that_is_replaced_only_when_asked(tmp_path):
    files = SceneFiles.named(tmp_path / "scene.hdr")
    options = (files.scene, "--field-size", 3, "--select", "soil", "--select", "water")
    assert "library.csv" in simulate(*options).output
    assert {row[1] for row in table(files.library)[1:]} == {"soil", "water"}
    for path in files.paths:
        path.unlink()
    assert "library.csv already exists" in simulate(*options).output
    assert simulate(*options, "--overwrite").exit_code == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--classes kind", "column of --library"),
        ("--library LIB --field-size 3", "needs --classes"),
        ("--sites plot", "--classes too"),
        ("--field-size 0.5", "at least 1"),
        ("--field-size 12", "too few fields"),
        ("--field-size 3 --variation 2", "--variation does not apply"),
        ("--field-size 3 --abundances sparse", "--abundances does not apply"),
        ("--field-size 3 --rare 4", "a common material"),
        ("--field-size 3 --select soil --select soil", "twice"),
        ("--library LIB --classes colour", "no column 'colour'"),
        ("--library LIB --classes kind --sites farm", "no column 'farm' for --sites"),
        ("--library LIB --classes kind --sites plot --select grass --select tile", "two sites of 'tile'"),
        ("--library LIB --classes kind -n 5", "Lower -n"),
    ],
)
def test_what_cannot_be_laid_out_is_refused_before_anything_is_written(options, message, library, tmp_path):
    result = simulate(
        tmp_path / "scene.hdr", *(library if word == "LIB" else word for word in options.split())
    )
    assert result.exit_code != 0
    assert message in " ".join(result.output.split())
    assert list(tmp_path.iterdir()) == [library]


def test_the_benchmarks_scenes_need_no_data_and_are_read_as_written(tmp_path, monkeypatch):
    monkeypatch.delenv("TILEDUNMIX_DATA", raising=False)
    module = runpy.run_path(str(BENCHMARK))
    plain, scene = (module["landscape"](seed, 16) for seed in (0, 7))
    assert not {"water", "rare"} & set(plain.names)
    assert scene.names[-2:] == ["water", "rare"]
    assert set(scene.labels) == set(scene.names[:-1])
    cube, library = module["write"](scene, tmp_path)
    opened = tiledunmix.open_cube(cube)
    np.testing.assert_array_equal(opened.values, scene.cube)
    np.testing.assert_allclose(opened.wavelength, scene.wavelength)
    assert read_library(library).columns()["cover"] == list(scene.labels)
    rolled = np.roll(scene.fractions, 1, axis=2)
    np.testing.assert_array_equal(rolled[..., module["match"](scene, rolled)], scene.fractions)


def test_the_benchmarks_score_charges_for_width_and_for_misses():
    score = runpy.run_path(str(BENCHMARK))["score"]
    found = score([0, 0.305, 0.7], [0.1, 0.2, 0.5], [0, 0.1, 0.4], [0.2, 0.3, 0.6])
    assert found == pytest.approx((0.135, 0.5, 0.2 + 20 * 0.105 / 3))
