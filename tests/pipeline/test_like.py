import numpy as np
import pytest
import xarray as xr

from tests.commands import invoke
from tests.model.classes.small import labelled_scene, write_cube, write_library
from tests.runs import Halt, assert_identical, halt, once_at
from tiledunmix import InputError, RunError, label, open_result, pipeline, pixel_posterior, unmix
from tiledunmix.model.calibration import Calibration
from tiledunmix.postprocessing.derived import derive
from tiledunmix.settings import Settings
from tiledunmix.simulation import built_in_materials

pytestmark = pytest.mark.filterwarnings("ignore::tiledunmix.UnmixingWarning")
SCENE = labelled_scene(shape=(24, 30), seen=False)
QUICK = {"chains": 1, "sample_size": 150, "burn_in": 30, "sweeps": 100, "tile_size": 16, "quiet": True}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("like")
    write_cube(folder / "scene.tif", SCENE.cube, SCENE.wavelength)
    write_library(folder / "library.csv", SCENE)
    return folder


@pytest.fixture(scope="module")
def fitted(folder, two_workers):
    def result_of(model):
        options = {"n_endmembers": 3, "model": model, "start": "nfindr"}
        if model == "classes":
            options = {"library": folder / "library.csv", "classes": "cover"}
        return unmix(folder / "scene.tif", output=folder / model, client=two_workers, **options, **QUICK)

    return result_of


@pytest.fixture
def like(two_workers):
    return lambda cube, fit, **options: unmix(cube, like=fit, client=two_workers, quiet=True, **options)


def cube_of(values, wavelength=SCENE.wavelength):
    return xr.DataArray(values, {"wavelength": ("band", wavelength, {"units": "nm"})}, ("y", "x", "band"))


def deviations_apart(one, other):
    squares = np.mean((one.abundance.values - other.abundance.values) ** 2)
    return np.sqrt(squares / np.mean(other.abundance_sd.values**2))


@pytest.mark.slow
@pytest.mark.parametrize("model", ["scaled", "paper", "varied", "classes"])
def test_unchanged_ground_keeps_its_fractions_whatever_else_is_in_the_run(fitted, like, model):
    first, changed = fitted(model), SCENE.cube.copy()
    changed[12:] = SCENE.cube[SCENE.fractions[0] == 1][0]
    second = like(cube_of(changed), first, seed=2**40)
    assert second.attrs["coupled"]["pixels"] == 0 and second.attrs["model"] == model
    assert set(second) == set(first) and (second.endmember == first.endmember).all()
    np.testing.assert_allclose(second.spectra, first.spectra, rtol=1e-4, atol=1e-6)
    kept = [result.isel(y=slice(12)) for result in (second, first)]
    assert deviations_apart(*kept) < 0.5
    np.testing.assert_allclose(*(each.abundance.mean(("y", "x")) for each in kept), atol=0.003)
    alone = like(cube_of(SCENE.cube[5:6, 7:8]), first)
    assert alone.sizes["band"] == first.sizes["band"]
    np.testing.assert_allclose(
        alone.abundance[:, 0, 0],
        first.abundance[:, 5, 7],
        atol=float(first.abundance_sd[:, 5, 7].max()) + 1e-3,
    )


@pytest.mark.slow
def test_with_the_same_seed_a_class_run_is_retraced_draw_by_draw(fitted, like):
    first = fitted("classes")
    assert deviations_apart(like(cube_of(SCENE.cube), first, tile_size=QUICK["tile_size"]), first) < 0.02


@pytest.mark.slow
def test_bands_in_another_order_on_another_scale_with_some_missing_are_matched(fitted, like):
    first, order = fitted("scaled"), np.delete(np.arange(40)[::-1], [10, 11])
    cube = cube_of(np.round(10_000 * SCENE.cube[..., order]), SCENE.wavelength[order] + 0.5)
    second = like(cube, first)
    assert deviations_apart(second, first) < 0.5
    np.testing.assert_allclose(second.spectra, 10_000 * first.spectra[:, order], rtol=1e-4, atol=1e-2)
    assert second.attrs["residual"]["median"] == pytest.approx(
        1e4 * first.attrs["residual"]["median"], rel=0.1
    )
    assert "lacks 2 bands" in " ".join(second.attrs["notes"])
    assert pixel_posterior(second, cube, [(2, 3)], 50).mean("draw").values[:, 0] == pytest.approx(
        second.abundance.values[:, 2, 3], abs=0.1
    )
    assert deviations_apart(like(cube_of(SCENE.cube), second), first) < 0.5


@pytest.mark.slow
def test_bands_are_matched_by_name_where_there_are_no_wavelengths(two_workers, like, tmp_path):
    import rasterio

    def named(path, order):
        with rasterio.open(write_cube(path, SCENE.cube[..., order], order), "r+") as raster:
            raster.descriptions = [f"channel {chr(97 + band % 26)}{'x' * (band // 26)}" for band in order]
        return path

    order = np.arange(40)
    first = unmix(named(tmp_path / "a.tif", order), 3, model="scaled", client=two_workers, **QUICK)
    second = like(named(tmp_path / "b.tif", np.roll(order, 7)), first)
    assert "by their names" in second.attrs["notes"][0] and deviations_apart(second, first) < 0.5


@pytest.mark.parametrize(
    ("cube", "message"),
    [
        (cube_of(SCENE.cube, SCENE.wavelength + 15), "only 0 of the fit's 40 bands, and lacks 400 nm"),
        (cube_of(SCENE.cube[..., :20], SCENE.wavelength[:20]), "only 20 of the fit's 40"),
        (cube_of(SCENE.cube.repeat(3, 2), np.linspace(400, 2500, 120)), "has 120 bands"),
        (SCENE.cube[..., :30], "has 30 bands and the fit's input had 40"),
        (cube_of(SCENE.cube * 1e9), "no usual factor"),
    ],
)
def test_another_sensor_is_refused_with_the_cause(fitted, like, cube, message):
    with pytest.raises(InputError, match=message):
        like(cube, fitted("scaled"))


@pytest.mark.parametrize("option", [{"n_endmembers": 3}, {"library": "x.csv"}, {"model": "paper"}])
def test_options_that_would_learn_are_refused(option):
    with pytest.raises(InputError, match="does not apply with --like"):
        unmix(SCENE.cube, like="out", **option)


@pytest.mark.parametrize("rows", [2, 24])
@pytest.mark.parametrize("model", ["varied", "classes"])
@pytest.mark.slow
def test_new_ground_raises_a_doubt_and_is_marked(fitted, like, model, rows):
    changed = SCENE.cube.copy()
    paint = built_in_materials(5, 40).spectra[4]
    changed[:rows] = paint + np.random.default_rng(0).normal(0, 0.001, (rows, 30, 40))
    second = like(cube_of(changed), fitted(model))
    assert second.attrs["verdict"] == "in_doubt"
    assert second.attrs["doubts"][0]["share"] == pytest.approx(rows / 24, abs=0.05)
    assert second.unexplained[:rows].all() and second.unexplained[rows:].sum() < 0.05 * 720
    assert "-n" not in " ".join(second.attrs["warnings"])


@pytest.mark.slow
def test_names_merges_and_a_calibration_are_carried(fitted, like, two_workers):
    merged = label(fitted("classes"), {"hard": ["bare", "built"]}, client=two_workers, quiet=True)
    calibrated = derive(merged, None, calibration=Calibration((3.0, 1.0), 1.0, (0.02, 0.02)))
    assert calibrated.attrs["area"]["share"][0] > merged.attrs["area"]["share"][0] + 0.03
    second = like(cube_of(SCENE.cube), label(calibrated, {"plants": 1}))
    assert second.endmember.values.tolist() == ["plants", "hard"]
    assert deviations_apart(second, calibrated) < 0.5


@pytest.mark.slow
def test_a_run_resumes_under_the_same_fit_and_no_other(fitted, folder, two_workers, tmp_path):
    def run(output, model, *listeners):
        settings = Settings.from_options(like=fitted(model).encoding["source"], tile_size=8)
        pipeline.run(folder / "scene.tif", settings, tmp_path / output, two_workers, listeners)

    with pytest.raises(Halt):
        run("cut", "scaled", once_at("stream", halt, 1))
    with pytest.raises(InputError, match="--like"):
        run("cut", "varied")
    run("cut", "scaled")
    run("whole", "scaled")
    assert_identical(tmp_path / "cut", tmp_path / "whole")


@pytest.mark.slow
def test_the_commands_take_a_directory_and_never_replace_it(fitted, folder, current_client, tmp_path):
    fitted("classes")
    scene, fit = folder / "scene.tif", folder / "classes"
    assert "green; bare; built" in invoke("info", scene, "--like", fit).stdout
    assert (
        "would also replace" in invoke("run", scene, "--like", fit, "-o", fit, "--overwrite", status=2).stderr
    )
    invoke("run", scene, "--like", fit, "-o", tmp_path / "out", "--window", "0,0,3,4")
    assert open_result(tmp_path / "out").abundance.shape == (3, 3, 4)


@pytest.mark.slow
def test_an_input_that_is_deleted_during_the_sweeps_can_be_put_back(folder, two_workers, tmp_path):
    cube, aside = write_cube(tmp_path / "scene.tif", SCENE.cube, SCENE.wavelength), tmp_path / "aside"
    options = {name: value for name, value in QUICK.items() if name != "quiet"}
    settings = Settings.from_options(n_endmembers=3, model="scaled", coupled_pixels=200, **options)
    with pytest.raises(RunError, match="scene.tif has gone.*same command again to resume"):
        pipeline.run(
            cube,
            settings,
            tmp_path / "out",
            two_workers,
            [once_at("tiled sweeps", lambda: cube.rename(aside))],
        )
    aside.rename(cube)
    pipeline.run(cube, settings, tmp_path / "out", two_workers)
    assert open_result(tmp_path / "out").attrs["pixels"]["valid"] == 720
