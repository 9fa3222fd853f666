"""The shipped Slurm files, on a real Slurm. Broken runs must give the arrays of an unbroken one."""

import re
import sys

import pytest
import xarray as xr

from tests.commands import ROOT, TILEDUNMIX, running, succeed, wait_until
from tiledunmix import open_result
from tiledunmix.simulation import Recipe, built_in_materials, write_scene

pytestmark = pytest.mark.slow

FILES = ROOT / "deploy" / "slurm"
OPTIONS = ("-n", 3, "--tile-size", 20, "--sweeps", 400)


@pytest.fixture(scope="module")
def scene(slurm, tmp_path_factory):
    path = tmp_path_factory.mktemp("a scene") / "line.hdr"
    return write_scene(path, Recipe(60, 40), built_in_materials(3, 30)).scene


@pytest.fixture(scope="module")
def unbroken(scene):
    succeed(*TILEDUNMIX, "run", scene, "-o", scene.parent / "out", "--workers", 1, *OPTIONS)
    return open_result(scene.parent / "out")


def wait_for_tiled_sweeps(log, is_alive):
    def started():
        text = log.read_text() if log.exists() else ""
        assert is_alive(), text
        return re.search(r"tiled sweeps: [\d,]+ of", text)

    wait_until(started, "the tiled sweeps start")


def test_batch_job_requeues_itself_and_resumes(slurm, scene, unbroken, tmp_path):
    submit = ("sbatch", "--parsable", "--ntasks=2", FILES / "unmix.sbatch")
    job = slurm.ask(*submit, scene, "-o", "out", *OPTIONS, cwd=tmp_path)
    log = tmp_path / f"tiledunmix-{job}.log"
    wait_for_tiled_sweeps(log, slurm.jobs)

    slurm.ask("scancel", "--batch", "--signal=USR1", job)  # what Slurm sends ahead of the time limit
    wait_until(lambda: not slurm.jobs(), "the job ends")

    record = slurm.ask("scontrol", "show", "job", job).split()
    assert {"JobState=COMPLETED", "Restarts=1"} <= set(record), log.read_text()
    assert "Resuming the unfinished run from sweep" in log.read_text()
    xr.testing.assert_equal(open_result(tmp_path / "out"), unbroken)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out", f"{log.stem}-workers.log", log.name]


def test_jobqueue_run_outlives_a_cancelled_worker_job(slurm, scene, unbroken, tmp_path):
    script = (sys.executable, FILES / "unmix_jobqueue.py", scene, "-o", "out", *OPTIONS)
    cluster = ("--jobs", 2, "--cores", 1, "--memory", "2GB", "--interface", "lo")
    log = tmp_path / "log"
    with running(slurm.inside(*script, *cluster), log, cwd=tmp_path) as driver:
        wait_for_tiled_sweeps(log, lambda: driver.poll() is None)
        cancelled = min(slurm.jobs("--states=RUNNING"), key=int)
        slurm.ask("scancel", cancelled)
        assert driver.wait(300) == 0, log.read_text()

    worker = re.search(r"Start worker at: +(tls://\S+)", (tmp_path / f"slurm-{cancelled}.out").read_text())[1]
    assert f"Worker {worker} is gone" in log.read_text().partition("tiled sweeps: done")[0]
    xr.testing.assert_equal(open_result(tmp_path / "out"), unbroken)
    wait_until(lambda: not slurm.jobs(), "the worker jobs end")
