"""The first release, installed from the history, leaves runs that the present code opens and resumes."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest

from tests.commands import ROOT, invoke, succeed
from tests.first_release import make_runs
from tests.first_release.make_runs import CASES, STOPPED_AFTER
from tests.readers.builders import mixtures, write_emit
from tiledunmix import open_cube, open_result, pipeline, pixel_posterior
from tiledunmix.monitor.events import Notice
from tiledunmix.settings import Settings

pytestmark = [pytest.mark.slow, pytest.mark.parametrize("case", CASES)]
RELEASE = "dadfbb387ef54acd822d0e1fb8cff801d52db1de"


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


@pytest.fixture(scope="module")
def left_behind(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first-release")
    export = ["git", "-C", ROOT, "archive", "--output", folder / "source.tar", "--prefix=source/", RELEASE]
    if not shutil.which("git") or subprocess.run(export, capture_output=True).returncode:
        pytest.skip(f"This copy has no git history that holds the first release, {RELEASE[:7]}")
    python = folder / "environment/bin/python"
    succeed(sys.executable, "-m", "venv", "--without-pip", folder / "environment")
    own = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    succeed(
        sys.executable,
        "-m",
        "pip",
        "--python",
        python,
        "install",
        "--no-deps",
        folder / "source.tar",
        env=own,
    )
    # The dependencies are those of the present environment, which comes later on the path.
    packages = next(folder.glob("environment/lib/*/site-packages"))
    (packages / "dependencies.pth").write_text(sysconfig.get_path("platlib"))
    write_what_is_read_otherwise(folder)
    succeed(python, "-P", make_runs.__file__, cwd=folder, env=own)
    return folder


@pytest.fixture(autouse=True)
def beside_the_runs(left_behind, monkeypatch):
    monkeypatch.chdir(left_behind)


def run_again(case, output, client):
    (scene, options), events = CASES[case], []
    pipeline.run(scene, Settings.from_options(**options), output, client, [events.append])
    return "\n".join(event.text for event in events if isinstance(event, Notice))


def test_its_result_opens_whole_and_counts_as_finished(case, two_workers):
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
    if case == "read-otherwise":
        assert open_cube(scene).sizes["band"] < result.sizes["band"]


def test_its_half_finished_run_resumes(case, two_workers):
    notices = run_again(case, f"{case}/half", two_workers)
    assert f"from sweep {STOPPED_AFTER} of" in notices and "damaged" not in notices
    assert ("its reading of the input is kept" in notices) == (case == "read-otherwise")
    result, then = open_result(f"{case}/half"), np.load(f"{case}/values.npz")
    assert set(then) <= set(result)
    np.testing.assert_array_equal(np.isnan(result.abundance), np.isnan(then["abundance"]))
    # Another release draws the remaining sweeps differently, so only the posterior must agree.
    deviation = np.sqrt(np.nanmean(then["abundance_sd"] ** 2))
    for name in ("abundance", "abundance_sd"):
        assert np.sqrt(np.nanmean((result[name].values - then[name]) ** 2)) < deviation
