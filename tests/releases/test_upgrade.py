"""Each release, taken from the history, leaves runs that the present code opens and resumes."""

import os
import shutil
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from affine import Affine

from tests.commands import invoke
from tests.later_rules import change_rules
from tests.model.classes.small import labelled_scene, write_cube, write_library
from tests.readers.builders import UTM, mixtures, write_emit, write_geotiff
from tests.readers.library.builders import write_rows
from tests.readers.multispectral import OLI, landsat_counts, write_landsat
from tests.releases import make_runs
from tests.releases.history import check_out
from tests.releases.make_runs import CASES, MADE_BY, STOPPED_AFTER
from tests.runs import assert_identical
from tiledunmix import InputError, label, open_cube, open_result, pipeline, pixel_posterior, totals, unmix
from tiledunmix.monitor.events import Notice
from tiledunmix.results.origin import reopen_scene
from tiledunmix.settings import Settings

RUNS = [(release, case) for release, cases in MADE_BY.items() for case in cases]
pytestmark = [pytest.mark.slow, pytest.mark.parametrize(("release", "case"), RUNS)]


def write_what_is_read_otherwise(folder):
    """A placed swath with noisy water bands and SpecTf's flag, unnamed spectra, and a table with errors."""
    wavelength = 400 + 50 * np.arange(40)
    cube, _ = mixtures(wavelength, 24, 20)
    table = np.column_stack([wavelength, cube[3, 0], cube[9, 6], np.full(40, 0.001)])
    wet = np.isin(wavelength, (1350, 1400, 1800, 1850, 1900, 1950))
    cube[..., wet] = np.random.default_rng(0).normal(0.3, 0.05, (24, 20, 6))
    write_emit(folder / "granule.nc", cube)
    flags = np.zeros((24, 20, 2))
    flags[:2, :, 0] = flags[-2:, :, 1] = 1
    write_emit(folder / "flags.nc", flags, variable="mask", flags=["Cloud flag", "SpecTf-Cloud Flag"])
    (folder / "field").mkdir()
    for column in (1, 2):
        np.savetxt(folder / f"field/plot{column}.txt", table[:, [0, column]])
    np.savetxt(folder / "names.csv", table, delimiter=",", header="nm,sand,clay,clay_sd", comments="")


def write_classes_and_tiles(folder):
    scene = labelled_scene((3, 2, 1), (16, 24), 24)
    write_cube(folder / "labelled.tif", scene.cube, scene.wavelength)
    write_library(folder / "members.csv", scene)
    (folder / "tiles").mkdir()
    counts = (10_000 * mixtures(np.linspace(450, 2400, 12), 16, 32)[0]).astype("u2")
    for left in (0, 16):
        write_geotiff(
            folder / f"tiles/{left}.tif", counts[:, left : left + 16], UTM @ Affine.translation(left, 0)
        )
    write_geotiff(folder / "cloud.tif", np.eye(16, 32, 8, "u1")[..., None])


@pytest.fixture(scope="module")
def left_behind(tmp_path_factory):
    @cache
    def by(release):
        folder = tmp_path_factory.mktemp("release")
        python = check_out(release, folder)
        write_what_is_read_otherwise(folder)
        write_classes_and_tiles(folder)
        write_landsat(folder / "landsat")
        pixels = zip("abc", landsat_counts(OLI)[(3, 9, 11), (3, 0, 6)], strict=True)
        write_rows(folder / "sampled.csv", [["name", *OLI], *([name, *pixel] for name, pixel in pixels)])
        python(make_runs.__file__, release)
        return folder

    return by


@pytest.fixture(autouse=True)
def beside_the_runs(left_behind, release, monkeypatch):
    monkeypatch.chdir(left_behind(release))


def run_again(case, output, client):
    (scene, options), events = CASES[case], []
    pipeline.run(scene, Settings.from_options(**options), output, client, [events.append])
    return "\n".join(event.text for event in events if isinstance(event, Notice))


def test_its_result_opens_whole_and_counts_as_finished(release, case, two_workers, monkeypatch):
    output = Path(case, "whole")
    assert "already finished" in run_again(case, output, two_workers)
    result, then = open_result(output), np.load(f"{case}/values.npz")
    assert np.isfinite(then["abundance"]).any()
    for name in then:
        np.testing.assert_array_equal(result[name], then[name], err_msg=name)
    for group in ("posterior", "sample_posterior"):
        assert np.isfinite(open_result(output, group).noise_sd).all()
    for command in ("info", "export", "report"):
        invoke(command, output)
    pixel = np.argwhere(np.isfinite(then["abundance"][0]))[50]
    scene = CASES[case][0]
    assert np.isfinite(pixel_posterior(output, scene, [pixel], draws=10)).all()
    if (release, case) == (1, "read-otherwise"):
        assert open_cube(scene).sizes["band"] < result.sizes["band"]

    change_rules(monkeypatch)
    assert "already finished" in run_again(case, output, two_workers)
    quicklook = open_result(output, "report").quicklook.values
    monkeypatch.chdir(output)
    found = reopen_scene(result)
    shown = np.searchsorted(found.bands, result.attrs["quicklook_bands"])
    np.testing.assert_array_equal(found.read_output(found.grid.window)[shown], quicklook)


def test_its_half_finished_run_resumes_whatever_the_rules(release, case, two_workers, monkeypatch):
    shutil.copytree(f"{case}/half", f"{case}/later")
    notices = run_again(case, f"{case}/half", two_workers)
    assert f"from sweep {STOPPED_AFTER} of" in notices and "damaged" not in notices
    assert ("its reading of the input is kept" in notices) == (
        (release, case) in ((1, "read-otherwise"), (2, "landsat"))
    )
    change_rules(monkeypatch)
    assert "its reading of the input is kept" in run_again(case, f"{case}/later", two_workers)
    assert_identical(f"{case}/later", f"{case}/half")

    result, then = open_result(f"{case}/half"), np.load(f"{case}/values.npz")
    assert set(then) <= set(result)
    assert bool(result.attrs["coupled"]["streamed_pixels"]) == (case in ("classes", "streamed"))
    np.testing.assert_array_equal(np.isnan(result.abundance), np.isnan(then["abundance"]))
    # Another release draws the remaining sweeps differently, so only the posterior must agree.
    deviation = np.sqrt(np.nanmean(then["abundance_sd"] ** 2))
    for name in ("abundance", "abundance_sd"):
        assert np.sqrt(np.nanmean((result[name].values - then[name]) ** 2)) < deviation


def test_its_result_can_be_labelled_totalled_and_used_again(case, two_workers, tmp_path):
    (scene, options), before = CASES[case], open_result(Path(case, "whole"))
    named = label(before, {"first": 1}, output=tmp_path)
    np.testing.assert_array_equal(named.abundance, before.abundance)
    np.testing.assert_allclose(totals(before).share, named.attrs["area"]["share"], atol=1e-5)
    reading = {name: options[name] for name in ("window", "mask", "nodata") if name in options}
    if case == "landsat":
        with pytest.raises(InputError, match="counts that still held their offset.*--scale 1 --offset 0"):
            unmix(scene, like=named, client=two_workers, quiet=True)
        reading = {"scale": 1, "offset": 0}
    again = unmix(scene, like=named, client=two_workers, quiet=True, **reading)
    merged = label(before, {"rest": [2, 3]}, client=two_workers, quiet=True)
    assert again.endmember.values[0] == "first" and merged.endmember.values[1] == "rest"
    np.testing.assert_array_equal(merged.rmse.isnull(), before.rmse.isnull())
    deviation = np.sqrt(np.nanmean(before.abundance_sd**2))
    assert np.sqrt(np.nanmean((again.abundance.values - before.abundance.values) ** 2)) < deviation
    if merged.attrs["model"] == before.attrs["model"]:
        assert np.sqrt(np.nanmean((merged.abundance[0] - before.abundance[0]) ** 2)) < 2 * deviation


def test_a_changed_input_is_noticed(case, two_workers):
    path = min(Path().glob(CASES[case][0]))
    before = path.stat()
    os.utime(path, (0, 0))
    try:
        with pytest.raises(InputError, match="the input .* has changed"):
            run_again(case, f"{case}/whole", two_workers)
    finally:
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
