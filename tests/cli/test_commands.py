import json
import re
import shutil
import sys

import numpy as np
import pytest
import rasterio

import tiledunmix
from tests.commands import TILEDUNMIX, invoke, succeed
from tiledunmix import pipeline
from tiledunmix.cluster.interrupts import Stopped
from tiledunmix.monitor.events import STAGES

QUICK = ("--sample-size", 300, "--chains", 2, "--burn-in", 5, "--sweeps", 20)


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """The real command, with its embedded cluster."""
    folder = tmp_path_factory.mktemp("demo")
    return folder / "tiledunmix-demo", succeed(*TILEDUNMIX, "demo", cwd=folder)


@pytest.fixture
def scene(demo):
    return demo[0] / "demo_scene.hdr"


@pytest.fixture
def result(demo, tmp_path):
    return shutil.copytree(demo[0] / "result", tmp_path / "result")


def test_demo_recovers_its_truth(demo):
    rows = re.findall(r"^  (\w[\w ]*?) +([\d.]+) +([\d.]+) +[\d.]+%$", demo[1].stdout, re.MULTILINE)
    assert [name for name, _, _ in rows] == ["grass", "soil", "concrete", "roof tile"]
    assert all(float(angle) < 0.5 and float(rmse) < 0.02 for _, angle, rmse in rows)


def test_progress_goes_to_standard_error_and_the_summary_to_standard_output(demo):
    _, process = demo
    stages = re.findall(r"^(.*): done in", process.stderr, re.MULTILINE)
    assert [stage for stage in stages if stage != "compile"] == list(STAGES)
    assert "Dashboard: http://127.0.0.1:" in process.stderr
    assert "Traceback" not in process.stderr
    assert "4 endmembers in 21,600 pixels and 200 bands" in process.stdout
    assert "report.html" in process.stdout


def test_demo_leaves_a_folder_of_other_files_alone(tmp_path):
    (tmp_path / "result").mkdir()
    assert "holds other files" in invoke("demo", tmp_path, status=2).stderr
    assert [path.name for path in tmp_path.iterdir()] == ["result"]


@pytest.mark.slow
def test_run_passes_on_its_options_and_can_be_quiet(scene, tmp_path, current_client):
    reading = ("--window", "10,40,30,50", "--exclude", "1340-1445", "--scale", 0.5)
    options = ("-n", 3, "--model", "paper", "--seed", 7, *QUICK, *reading)
    outcome = invoke("run", scene, "-o", tmp_path / "out", "--quiet", *options)
    assert outcome.stdout == ""
    assert all(line.startswith("Warning: ") for line in outcome.stderr.splitlines())
    result = tiledunmix.open_result(tmp_path / "out")
    assert dict(result.sizes) == {"endmember": 3, "y": 30, "x": 50, "band": 190}
    expected = {"model": "paper", "seed": 7, "sweeps": 20, "scale": 0.5}
    assert expected.items() <= result.attrs["settings"].items()


def test_info_tells_what_run_would_read(scene):
    options = (
        "--exclude",
        "1340-1445",
        "-n",
        4,
        "--library",
        scene.with_name("demo_scene_truth") / "endmembers.csv",
    )
    text = invoke("info", scene, *options).stdout
    for fact in (
        "120 rows and 200 columns",
        "rotated by 20°",
        "190 of 200 bands",
        "-9999",
        "Memory:",
        "grass",
    ):
        assert fact in text
    facts = json.loads(invoke("info", scene, "--json", *options).stdout)
    assert facts["bands"]["kept"] == 190
    assert facts["estimate"]["valid_pixels"] == pytest.approx(21_600, rel=0.1)


def test_info_explains_a_scene_that_run_would_refuse(tmp_path):
    np.save(tmp_path / "fill.npy", np.zeros((5, 6, 30)))
    text = invoke("info", tmp_path / "fill.npy").stdout
    assert "5 rows and 6 columns" in text
    assert "A run would be refused" in text


def test_info_summarises_a_result_unless_it_is_unfinished(result):
    assert "4 endmembers in 21,600 pixels" in invoke("info", result).stdout
    summary = json.loads(invoke("info", "--json", result / "result.zarr").stdout)
    assert sorted(summary["endmembers"]) == ["concrete", "grass", "roof tile", "soil"]
    (result / "result.zarr" / ".zgroup").unlink()
    assert "has not finished" in invoke("info", result, status=2).stderr


def test_export_and_report_write_their_files_again(result):
    for name in ("abundance.tif", "report.html"):
        (result / name).unlink()
    assert (result / "abundance.tif").as_posix() in invoke("export", result, "--north-up").stdout
    with rasterio.open(result / "abundance.tif") as raster:
        assert raster.transform.b == raster.transform.d == 0
    assert invoke("report", result).stdout.strip() == (result / "report.html").as_posix()
    assert "roof tile" in (result / "report.html").read_text(encoding="utf-8")


def test_simulate_takes_spectra_from_a_library(scene, tmp_path):
    library = scene.with_name("demo_scene_truth") / "endmembers.csv"
    chosen = ("--library", library, "--select", "soil", "--select", "grass")
    invoke("simulate", tmp_path / "two.tif", *chosen, "--height", 9, "--snr", "inf", "--brightness-sd", 0)
    cube = tiledunmix.open_cube(tmp_path / "two.tif")
    table = np.genfromtxt(library, delimiter=",", names=True)
    with rasterio.open(tmp_path / "two_truth" / "abundance.tif") as truth:
        expected = truth.read().transpose(1, 2, 0) @ np.array([table[name] for name in truth.descriptions])
    np.testing.assert_allclose(cube, expected, rtol=1e-5)
    np.testing.assert_allclose(cube.wavelength, table["wavelength_nm"], atol=0.01)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("run missing.hdr -o out", "missing.hdr does not exist"),
        ("run {scene}", "--output"),
        ("run {scene} -o out -n 17", "from 2 to 16"),
        ("run {scene} -o out -n many", "from 2 to 16"),
        ("run {scene} -o out --endmember 3", "--endmembers"),
        ("run {scene} -o out --model linear", "scaled"),
        ("run {scene} -o out --memory-limit lots", "such as 2GB"),
        ("run {scene} -o out --fix-endmembers", "--library"),
        ("run {scene} -o out --window 1,2", "--window"),
        ("run {scene} -o {scene.parent}", "demo_scene"),
        ("info missing.hdr", "missing.hdr does not exist"),
        ("export missing", "no finished result"),
        ("report missing", "no finished result"),
        ("simulate scene.zarr", ".hdr"),
        ("simulate scene.hdr --margin 1", "--margin"),
        ("simulate scene.hdr --snr nan", "--snr"),
        ("simulate scene.hdr --select gold --select soil", "'gold'"),
        ("simulate scene.hdr --library {scene.parent}/demo_scene_truth/endmembers.csv -n 5", "--select"),
        ("simulate {scene}", "--overwrite"),
    ],
)
def test_a_fault_gives_status_two_and_one_message(command, cause, scene, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = invoke(*(word.format(scene=scene) for word in command.split()), status=2)
    assert outcome.stderr.count("Error:") == 1
    assert cause in outcome.stderr
    assert outcome.stdout == ""
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("failure", "message"),
    [
        (ZeroDivisionError("in https://me:secret@host/file"), "--debug"),
        (tiledunmix.RunError("The disk is full."), "Error: The disk is full."),
        (Stopped(15), "same command again"),
    ],
)
def test_other_failures_give_status_one_and_a_traceback_only_on_request(failure, message, monkeypatch):
    def fail(*_, **__):
        raise failure

    monkeypatch.setattr(pipeline, "run", fail)
    plain = invoke("run", "line.hdr", "-o", "out", status=1).stderr
    assert message in plain
    assert len(plain.splitlines()) == 1
    detailed = invoke("run", "line.hdr", "-o", "out", "--debug", status=1).stderr
    assert "Traceback" in detailed
    assert "secret" not in plain + detailed


@pytest.mark.parametrize("words", [["--help"], ["run", "--help"], ["--version"]])
def test_help_loads_no_heavy_library(words):
    process = succeed(sys.executable, "-X", "importtime", "-m", "tiledunmix", *words)
    loaded = {line.split("|")[-1].strip().split(".")[0] for line in process.stderr.splitlines()}
    assert "click" in loaded
    assert not loaded & {"numpy", "dask", "fsspec", "rich", "rasterio"}
    assert "tiledunmix" in process.stdout


def test_every_public_name_resolves():
    assert all(getattr(tiledunmix, name) for name in dir(tiledunmix))
    assert not hasattr(tiledunmix, "unmixx")
