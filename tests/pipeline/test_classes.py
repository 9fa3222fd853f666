"""Class fractions from end to end, on real workers and files."""

import json
import warnings

import numpy as np
import pytest
import rasterio
import xarray as xr
from matplotlib import pyplot

import tiledunmix
from tests.commands import invoke
from tests.model.classes.small import GRID, labelled_scene, write_cube, write_library
from tests.runs import assert_identical, run, run_until, threaded_client
from tiledunmix import InputError, figures, open_result
from tiledunmix.model.catalogue import expected_footprint, restore_fit
from tiledunmix.simulation import built_in_materials

NAMES = ("=green", "<b>bare</b>", "Built, é")
BLIND_ONLY = {"n_endmembers": None, "model": None, "start": None}
QUICK = {"classes": "cover", "chains": 2, "sample_size": 200, "burn_in": 20, "sweeps": 60, "tile_size": 12}


def unmix(cube, wavelength, library, client, **options):
    cube = xr.DataArray(cube, dims=("y", "x", "band"), coords={"wavelength": ("band", wavelength)})
    with warnings.catch_warnings(action="ignore", category=tiledunmix.UnmixingWarning):
        return tiledunmix.unmix(
            cube, library=library, client=client, quiet=True, **QUICK | {"tile_size": 64} | options
        )


@pytest.fixture(scope="module")
def ground(tmp_path_factory):
    folder, scene = tmp_path_factory.mktemp("classes"), labelled_scene()
    scene.cube[0, :3] = np.nan
    scene.file = write_cube(folder / "scene.tif", scene.cube, scene.wavelength)
    scene.options = BLIND_ONLY | QUICK | {"library": write_library(folder / "library.csv", scene, NAMES)}
    return scene


@pytest.fixture(scope="module")
def output(ground, two_workers, tmp_path_factory):
    folder = tmp_path_factory.mktemp("fractions")
    run(ground.file, folder, two_workers, **ground.options)
    return folder


def test_the_librarys_own_members_are_found_with_their_fractions(ground, output):
    result = open_result(output).load()
    assert result.endmember.values.tolist() == list(NAMES) and result.attrs["model"] == "classes"
    assert result.attrs["converged"] and result.attrs["doubts"] == []
    valid = result.rmse.notnull().values
    assert np.abs(result.abundance.values - ground.fractions)[:, valid].mean() < 0.015
    np.testing.assert_allclose(result.abundance.sum("endmember").values[valid], 1, atol=1e-5)
    best = result.best_member.values
    assert (best == ground.members)[(ground.fractions > 0.3) & valid].mean() > 0.9
    assert (best[ground.fractions == 0] == -1).mean() > 0.95 and (best[:, ~valid] == -1).all()
    assert float(result.rmse.median()) == pytest.approx(0.001, rel=0.3)
    with rasterio.open(output / "best_member.tif") as raster:
        np.testing.assert_array_equal(raster.read(), best)


def test_weights_and_spectra_are_those_of_the_scene(ground, output):
    result = open_result(output)
    assert result.member.values.tolist() == [f"member {number}" for number in range(15)]
    assert result.member_class.values.tolist() == [NAMES[label] for label in ground.labels]
    cover = np.bincount(ground.members.ravel(), ground.fractions.ravel())
    weights = cover / np.bincount(ground.labels, cover)[ground.labels]
    np.testing.assert_allclose(result.member_weight, weights, atol=0.04)
    means = (ground.labels == np.arange(3)[:, None]) * result.member_weight.values @ ground.library
    np.testing.assert_allclose(result.spectra, means, rtol=1e-3)


def test_one_worker_and_a_resumed_run_give_the_same_arrays(ground, output, tmp_path, every_sweep_announced):
    with threaded_client(1) as client:
        run_until("project", ground.file, tmp_path, client, **ground.options)
        assert "Resuming" in run(ground.file, tmp_path, client, **ground.options)
    assert_identical(tmp_path, output)


@pytest.mark.slow
def test_a_run_resumes_among_its_kept_sweeps(ground, output, two_workers, tmp_path, every_sweep_announced):
    options = ground.options | {"checkpoint_seconds": 0}
    run_until("tiled sweeps", ground.file, tmp_path, two_workers, done=24, **options)
    assert "from sweep 23 of 80" in run(ground.file, tmp_path, two_workers, **ground.options)
    assert_identical(tmp_path, output)


@pytest.mark.slow
def test_streamed_tiles_give_the_same_fractions(ground, output, two_workers, tmp_path):
    run(ground.file, tmp_path, two_workers, **ground.options, coupled_pixels=200)
    streamed, coupled = open_result(tmp_path).load(), open_result(output).load()
    assert streamed.attrs["coupled"]["streamed_pixels"] > 0
    assert (
        float(((streamed.abundance - coupled.abundance) ** 2).mean() / (coupled.abundance_sd**2).mean())
        < 0.4**2
    )


def test_pixels_are_sampled_again(ground, output):
    result, pixels = open_result(output).load(), np.array([(row, 7) for row in range(24)])
    draws = tiledunmix.pixel_posterior(result, ground.file, pixels, draws=200)
    assert draws.endmember.values.tolist() == list(NAMES)
    error = draws.mean("draw").values - result.abundance.values[:, *pixels.T]
    assert np.sqrt(np.mean(error**2)) < 0.5 * np.sqrt(np.mean(draws.var("draw").values))


def test_info_lists_the_classes_and_estimates_with_their_footprint(ground, output):
    words = "info", ground.file, "--library", ground.options["library"], "--classes", "cover"
    assert "=green (6); <b>bare</b> (4)" in invoke(*words).output
    estimate = json.loads(invoke(*words, "--json").output)["estimate"]
    assert estimate["endmembers"] == 3 and not estimate["endmembers_assumed"]
    model = open_result(output, "model")
    fit = restore_fit(
        model.attrs["fit"] | {str(name).removeprefix("fit_"): model[name].values for name in model}
    )
    projected = fit.sampler.project(np.ones((40, 256), np.float32))
    held = projected.nbytes + fit.sampler.start(projected, fit.parameters).nbytes
    assert held == 256 * expected_footprint(3, "classes").held


def test_the_report_and_figures_show_members_as_text(output):
    page = (output / "report.html").read_text(encoding="utf-8")
    assert "fractions of 3 classes, from 15 members" in page and "member 14" in page
    assert "&lt;b&gt;bare" in page and "<b>bare" not in page
    pyplot.switch_backend("agg")
    assert len(figures.members(output, NAMES[0]).axes[0].lines) == 6 + 1
    assert all(draw(output).axes for draw in (figures.spectra, figures.simplex, figures.traces))
    pyplot.close("all")
    with pytest.raises(InputError, match="come from its library"):
        figures.endmember_count(output)


@pytest.mark.slow
def test_the_report_opens_in_a_browser(output, browser):
    browser.get((output / "report.html").as_uri())
    assert [heading.text for heading in browser.find_elements("css selector", "#members h3")] == list(NAMES)
    assert browser.execute_script("return [...document.images].every(image => image.naturalWidth > 0)")
    assert not browser.get_log("browser")


@pytest.mark.slow
def test_intervals_hold_members_that_the_library_lacks(two_workers, tmp_path):
    scene = labelled_scene((25, 1, 25), seen=False)
    result = unmix(scene.cube, scene.wavelength, write_library(tmp_path / "library.csv", scene), two_workers)
    assert np.abs(result.abundance.values - scene.fractions).mean() < 0.04
    held = (result.abundance_lower - 0.01 <= scene.fractions) & (
        scene.fractions <= result.abundance_upper + 0.01
    )
    assert float(held.mean()) > 0.8


@pytest.mark.slow
def test_twin_classes_and_missing_ground_are_pointed_out(two_workers, tmp_path):
    scene = labelled_scene((20, 5), seen=False)
    scene.labels[:10], scene.cube[5:8, 5:9] = (
        2,
        built_in_materials(5, 40).spectra[4] + scene.cube[5:8, 5:9] / 20,
    )
    library = write_library(tmp_path / "library.csv", scene, ("lawn", "bare", "meadow"))
    result = unmix(scene.cube, scene.wavelength, library, two_workers, output=tmp_path / "out")
    (doubt,) = (doubt for doubt in result.attrs["doubts"] if doubt.get("pixels") == 12)
    assert doubt["kind"] == "missing_material" and 5 <= doubt["row"] < 8 and 5 <= doubt["column"] < 9
    assert "cannot well tell “meadow” from “lawn”. Their" in (tmp_path / "out/report.html").read_text(
        encoding="utf-8"
    )


@pytest.mark.slow
def test_sites_on_the_scene_serve_as_the_library(ground, two_workers, tmp_path):
    features = [
        {
            "type": "Feature",
            "properties": {"cover": "abc"[label]},
            "geometry": {"type": "Point", "coordinates": GRID["transform"] @ (column + 0.5, row + 0.5)},
        }
        for label in range(3)
        for row, column in np.argwhere(ground.fractions[label] == 1)[-12:].tolist()
    ]
    crs = {"type": "name", "properties": {"name": GRID["crs"]}}
    (tmp_path / "sites.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "crs": crs, "features": features})
    )
    options = ground.options | {"library": tmp_path / "sites.geojson", "tile_size": 64}
    run(ground.file, tmp_path / "out", two_workers, **options)
    assert np.nanmean(np.abs(open_result(tmp_path / "out").abundance.values - ground.fractions)) < 0.03


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sizes", "shape", "bands"),
    [
        ((1, 1), (8, 8), 40),
        ((3, 3), (1, 2), 40),
        ((4, 4, 4), (10, 10), 6),
        ((2,) * 16, (16, 16), 60),
        ((5000, 5000), (8, 8), 30),
    ],
)
def test_libraries_and_scenes_of_extreme_size(sizes, shape, bands, two_workers, tmp_path):
    scene = labelled_scene(sizes, shape, bands)
    library = write_library(tmp_path / "library.csv", scene, [f"class {label}" for label in range(16)])
    result = unmix(scene.cube, scene.wavelength, library, two_workers)
    assert result.sizes["member"] == sum(sizes)
    assert np.abs(result.abundance.values - scene.fractions).mean() < 0.06


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"library": None}, "Give one with --library"),
        ({"n_endmembers": 3}, "--endmembers does not apply with --classes"),
        ({"model": "paper"}, "--model does not apply"),
        ({"fix_endmembers": True}, "--fix-endmembers does not apply"),
        ({"classes": "colour"}, "cover"),
    ],
)
def test_options_that_do_not_fit_are_refused(ground, two_workers, tmp_path, options, words):
    with pytest.raises(InputError, match=words):
        run(ground.file, tmp_path, two_workers, **ground.options | options)


@pytest.mark.slow
def test_berlin_is_nearer_to_its_land_cover_than_mesma(data_folder, two_workers):
    library, truth = (
        data_folder / "libraries/berlin/library_berlin.sli",
        np.load(data_folder / "scenes/berlin_reference.npz"),
    )
    with warnings.catch_warnings(action="ignore", category=tiledunmix.UnmixingWarning):
        result = tiledunmix.unmix(
            data_folder / "scenes/berlin.hdr",
            library=library,
            classes="level_1",
            client=two_workers,
            quiet=True,
        )
    result, mapped = result.sel(endmember=truth["names"]), np.isfinite(truth["fractions"]).all(axis=-1)
    mean, lower, upper = (
        result[name].values[:, mapped].T for name in ("abundance", "abundance_lower", "abundance_upper")
    )
    fractions = truth["fractions"][mapped]
    assert np.abs(mean - fractions).mean() < 0.075
    assert 0.8 < np.mean((lower - 0.01 <= fractions) & (fractions <= upper + 0.01)) < 0.97


@pytest.mark.slow
def test_a_library_from_another_sensor_does_not_turn_a_town_green(data_folder, two_workers):
    tiles = sorted(data_folder.glob("formats/enmap_potsdam/*.tif"))
    options = {
        "library": data_folder / "libraries/berlin/library_berlin.sli",
        "classes": "level_1",
        "sweeps": 50,
    }
    with warnings.catch_warnings(action="ignore", category=tiledunmix.UnmixingWarning):
        result = tiledunmix.unmix(tiles, client=two_workers, quiet=True, burn_in=20, chains=2, **options)
    cube = tiledunmix.open_cube(tiles)
    red, infrared = (
        cube[..., int(abs(cube.wavelength - centre).argmin("band"))].values for centre in (660, 860)
    )
    # A green canopy's ratio is 5 or more, and water's under 1.
    town = (infrared > 1.2 * red) & (infrared < 2.2 * red)
    assert town.sum() > 500 and result.abundance.sel(endmember="vegetation").values[town].mean() < 0.45


@pytest.mark.slow
def test_a_scene_without_noise_is_unmixed_exactly(two_workers, tmp_path):
    scene = labelled_scene((1, 1, 1), (12, 12))
    cube = np.einsum("cyx,cb->yxb", scene.fractions, scene.library)
    result = unmix(cube, scene.wavelength, write_library(tmp_path / "library.csv", scene), two_workers)
    assert np.abs(result.abundance.values - scene.fractions).mean() < 0.005
