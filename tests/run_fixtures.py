"""Fixtures around the one small run of `runs.py`."""

import shutil

import pytest

from tests.runs import run, run_until, threaded_client
from tiledunmix.simulation import Recipe, built_in_materials, write_scene
from tiledunmix.tiles import sweeps


@pytest.fixture(scope="session")
def scene(tmp_path_factory):
    """A header of 60 x 50 pixels with nodata margins, which makes eight tiles."""
    path = tmp_path_factory.mktemp("scene") / "line.hdr"
    return write_scene(path, Recipe(60, 50, margin=0.2), built_in_materials(3, 24)).scene


@pytest.fixture(scope="session")
def two_workers():
    with threaded_client(2) as client:
        yield client


@pytest.fixture(scope="session")
def unbroken(scene, tmp_path_factory):
    """The result of a run on one worker that nothing disturbed."""
    output = tmp_path_factory.mktemp("unbroken")
    with threaded_client(1) as client:
        run(scene, output, client)
    return output


@pytest.fixture(scope="session")
def _stopped_at_sweep_six(scene, two_workers, tmp_path_factory):
    output = tmp_path_factory.mktemp("stopped")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sweeps, "PROGRESS_SECONDS", 0)
        run_until("tiled sweeps", scene, output, two_workers, done=7, checkpoint_seconds=0)
    return output


@pytest.fixture
def unfinished(_stopped_at_sweep_six, tmp_path):
    """The same run, with a checkpoint after six sweeps."""
    return shutil.copytree(_stopped_at_sweep_six, tmp_path / "out")


@pytest.fixture
def finished(unbroken, tmp_path):
    return shutil.copytree(unbroken, tmp_path / "out")


@pytest.fixture
def every_sweep_announced(monkeypatch):
    monkeypatch.setattr(sweeps, "PROGRESS_SECONDS", 0)
