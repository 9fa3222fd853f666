"""Tables of samples and intimate mixing, from the input to mass fractions."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.commands import invoke
from tests.model.classes.small import labelled_scene
from tests.powders import MINERALS, powders
from tiledunmix import (
    InputError,
    UnmixingWarning,
    calibrate,
    label,
    open_result,
    pixel_posterior,
    unmix,
    validate,
)
from tiledunmix.model.angles import angles, match
from tiledunmix.results.fitted import fitted_spectra

pytestmark = pytest.mark.filterwarnings("ignore::tiledunmix.UnmixingWarning")
MADE = powders(14, weights=(3, 1.5, 1), angles=(50, 10))
QUICK = {"chains": 1, "burn_in": 20, "sweeps": 60, "quiet": True}
GRAINS = {"mixing": "intimate", "angles": (50, 10)}


def fractions(result):
    return result.abundance.values.reshape(3, -1).T


def as_scene(made):
    values, wavelength = made.spectra.values.reshape(30, -1, 60), made.spectra.columns.values
    return xr.DataArray(values, {"wavelength": ("band", wavelength, {"units": "nm"})}, ("y", "x", "band"))


@pytest.fixture(scope="module")
def folder(tmp_path_factory, current_client):
    folder = tmp_path_factory.mktemp("powders")
    MADE.spectra.to_csv(folder / "samples.csv")
    MADE.pure.to_csv(folder / "pure.csv")
    known = ("--library", folder / "pure.csv", "--fix-endmembers", "--chains", 1)
    invoke(
        "run",
        folder / "samples.csv",
        *known,
        "--mixing",
        "intimate",
        "--angles",
        "50,10",
        "-o",
        folder / "out",
    )
    return folder


def test_fractions_are_cross_sections_and_spectra_and_residuals_reflectance(folder):
    result = open_result(folder / "out").load()
    assert result["sample"].dims == ("y",) and result["sample"].values.tolist() == list(MADE.spectra.index)
    assert (result.attrs["settings"]["mixing"], result.attrs["settings"]["angles"]) == ("intimate", [50, 10])
    assert result.attrs["doubts"] == [] and "cross-section" in " ".join(result.attrs["notes"])
    np.testing.assert_allclose(fractions(result), MADE.area, atol=0.01)
    np.testing.assert_allclose(result.spectra, MINERALS.spectra, atol=1e-3)
    residuals = fitted_spectra(result, result.stack(pixel=("y", "x"))) - MADE.spectra.values
    assert np.median(result.rmse) == pytest.approx(0.001, rel=0.3) == residuals.std()
    draws = pixel_posterior(result, folder / "samples.csv", [(3, 0)], 200)
    np.testing.assert_allclose(draws.mean("draw")[:, 0], MADE.area[3], atol=0.01)


def test_viewer_points_to_the_report_and_the_table(folder):
    message = invoke("view", folder / "out", status=2).output
    assert "table of spectra" in message and "out/report.html" in message and "out/abundance.csv" in message


@pytest.mark.slow
def test_three_standards_give_the_mass_of_one_unknown_in_percent(folder):
    weighed = calibrate(folder / "out", MADE.mass[:3])
    assert validate(folder / "out", MADE.mass[3:]).rmse.max() > 0.1
    assert validate(weighed, MADE.mass[3:]).rmse.max() < 0.015
    unknown = unmix(MADE.spectra.iloc[9] * 100, like=weighed, quiet=True)
    np.testing.assert_allclose(fractions(unknown)[0], MADE.mass.iloc[9], atol=0.02)
    fit = fitted_spectra(unknown, unknown.stack(pixel=("y", "x")))[0]
    np.testing.assert_allclose(fit, MADE.spectra.iloc[9] * 100, atol=0.5)


@pytest.mark.slow
def test_standards_must_be_mixtures(folder):
    with pytest.warns(UnmixingWarning, match="No weighed mixture holds 'gypsum'"):
        calibrate(folder / "out", MADE.mass[:3].assign(olivine=0.5, pyroxene=0.5, gypsum=0))
    with pytest.raises(InputError, match="No standard is a mixture"):
        calibrate(folder / "out", MADE.mass[:3].assign(olivine=1, pyroxene=0, gypsum=0))
    with pytest.raises(InputError, match="at least 2"):
        calibrate(folder / "out", MADE.mass[:1])


@pytest.mark.slow
def test_merging_reads_the_table_again_under_the_same_law(folder):
    merged = label(folder / "out", {"mafic": ["olivine", "pyroxene"]}, quiet=True)
    np.testing.assert_allclose(merged.abundance.sel(endmember="mafic")[:, 0], 1 - MADE.area[:, 2], atol=0.01)
    assert merged.attrs["settings"]["mixing"] == "intimate" and merged["sample"][0] == "mix 0"


@pytest.mark.slow
def test_linear_run_of_one_sample_is_in_doubt_and_names_the_option(current_client):
    with pytest.warns(UnmixingWarning, match="--mixing intimate"):
        result = unmix(powders(1).spectra, library=MADE.pure, fix_endmembers=True, **QUICK)
    assert [doubt["kind"] for doubt in result.attrs["doubts"]] == ["nonlinear"]
    assert result.attrs["verdict"] == "in_doubt" and result.attrs["doubts"][0]["share"] == 1


def test_another_law_or_library_is_another_run(folder):
    options = {"fix_endmembers": True, "chains": 1, "output": folder / "out", "quiet": True}
    same = unmix(folder / "samples.csv", library=folder / "pure.csv", **GRAINS, **options)
    assert same.attrs["timings"] == open_result(folder / "out").attrs["timings"]
    with pytest.raises(InputError, match="--mixing was intimate"):
        unmix(folder / "samples.csv", library=folder / "pure.csv", **options)
    with pytest.raises(InputError, match="--library holds other spectra"):
        unmix(folder / "samples.csv", library=MADE.pure * 0.9, **GRAINS, **options)


@pytest.mark.parametrize(
    ("spectra", "options", "cause"),
    [
        (MADE.spectra * 100, {}, "add --scale 100"),
        (MADE.spectra * 1e4, {"library": MADE.pure}, "add --scale 10000"),
        (MADE.spectra + 0.8, {}, "the most that grains can reflect"),
        (MADE.spectra - 0.5, {}, "well below zero"),
        (MADE.spectra, {"library": MADE.pure.mul([1, 1, 1.9], axis=0)}, "library's 'gypsum'"),
        (MADE.spectra[:4], {"library": MADE.pure}, "--fix-endmembers, or with --like, one is enough"),
        (MADE.spectra, {"angles": (30, 90)}, "--angles takes"),
        (MADE.spectra, {"angles": "30"}, "--angles takes"),
        (MADE.spectra, {"mixing": "linear"}, "Add --mixing intimate"),
        (MADE.spectra, {"like": "earlier"}, "--mixing does not apply with --like"),
    ],
)
def test_what_the_law_cannot_take_is_refused(current_client, spectra, options, cause):
    with pytest.raises(InputError, match=cause):
        unmix(spectra, **GRAINS | options, quiet=True)


def test_info_refuses_radiance(tmp_path):
    np.save(tmp_path / "line_rdn_v2.npy", as_scene(powders(30)).values)
    assert "radiance" in invoke("info", tmp_path / "line_rdn_v2.npy", "--mixing", "intimate", status=2).output


@pytest.mark.slow
def test_one_sample_is_enough_for_classes(current_client):
    scene = labelled_scene(seen=False)
    library = pd.DataFrame(scene.library, columns=scene.wavelength).assign(cover=list("aaaaaabbbbccccc"))
    sample = pd.Series(0.3 * scene.library[0] + 0.7 * scene.library[7], scene.wavelength, name="mixed")
    result = unmix(sample, library=library, classes="cover", quiet=True)
    np.testing.assert_allclose(fractions(result)[0], [0.3, 0.7, 0], atol=0.03)
    assert result.attrs["converged"] and result["sample"].item() == "mixed"


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["blind", "prior", "classes"])
def test_streamed_scene_of_grains(kind, two_workers, tmp_path):
    made, options = powders(1200, angles=(50, 10)), {"n_endmembers": 3}
    if kind != "blind":
        options = {"library": made.pure}
    if kind == "classes":
        members = pd.concat([made.pure, made.pure * 1.002])
        options = {
            "library": members.assign(mineral=members.index).reset_index(drop=True),
            "classes": "mineral",
        }
    as_scene(made).to_netcdf(tmp_path / "scene.nc")
    tiled = {"tile_size": 12, "coupled_pixels": 600, "client": two_workers}
    result = unmix(tmp_path / "scene.nc", **GRAINS, **options, **tiled, **QUICK)
    order = match(result.spectra.values, MINERALS.spectra)
    assert result.attrs["coupled"]["streamed_pixels"] and result.attrs["doubts"] == []
    assert angles(result.spectra.values[order], MINERALS.spectra).max() < 1.5
    assert np.abs(fractions(result)[:, order] - made.area).mean() < 0.02


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "uncalibrated", "calibrated"), [("binary", 0.04, 0.02), ("mafic", 0.15, 0.06)]
)
def test_weighed_powders(data_folder, current_client, name, uncalibrated, calibrated):
    spectra, library, mass = (
        data_folder / f"tables/{name}_{part}.csv" for part in ("spectra", "endmembers", "mass")
    )
    known = {"library": library, "fix_endmembers": True, "quiet": True}
    assert "nonlinear" in [doubt["kind"] for doubt in unmix(spectra, **known).attrs["doubts"]]
    record = calibrate(unmix(spectra, **known, mixing="intimate"), mass).attrs["calibration"]
    assert record["before"]["rmse"] < uncalibrated and record["cross_validated"]["rmse"] < calibrated
    assert record["cross_validated"]["covered"] >= 0.8
