"""Which output directories a run may use, and what it may remove."""

import shutil

import pytest

from tests.runs import TaskLog, assert_identical, once_at, run, run_until
from tiledunmix import storage
from tiledunmix.errors import InputError


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_other_files_are_refused_and_survive_overwrite(scene, two_workers, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match=r"other files \(notes.txt\).*--overwrite"):
        run(scene, tmp_path, two_workers)
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]
    run_until("project", scene, tmp_path, two_workers, overwrite=True)
    run_until("tiled sweeps", scene, tmp_path, two_workers)  # Its own run resumes beside them.
    assert (tmp_path / "notes.txt").read_text() == "mine"


@pytest.mark.slow
def test_the_twins_that_macos_gives_each_file_on_some_disks_stop_nothing(
    scene, two_workers, unbroken, tmp_path
):
    def add_twins():
        for path in list(tmp_path.rglob("*")):
            if not path.name.startswith("._"):
                path.with_name(f"._{path.name}").write_bytes(b"\0\5\x16\7")

    for name in ("._.tiledunmix-lock-0", "work.zarr/._.zarr.json.0.partial", ".fseventsd/0"):
        storage.write_bytes(tmp_path / name, b"")
    run_until("tiled sweeps", scene, tmp_path, two_workers)
    add_twins()
    assert "Resuming" in run(scene, tmp_path, two_workers)
    add_twins()
    assert "already finished" in run(scene, tmp_path, two_workers)
    assert_identical(tmp_path, unbroken)


@pytest.mark.parametrize(
    "name", ["report.html", "result.zarr/.zgroup", "work.zarr/zarr.json", "work.zarr/spill/x"]
)
def test_overwrite_spares_the_files_of_others_that_bear_our_names(scene, two_workers, tmp_path, name):
    storage.write_bytes(tmp_path / name, b"{}")
    before = contents(tmp_path)
    with pytest.raises(InputError, match="but no tiledunmix run"):
        run(scene, tmp_path, two_workers, overwrite=True)
    assert contents(tmp_path) == before


@pytest.mark.slow
def test_a_different_run_is_refused_and_overwrite_replaces_only_its_files(scene, two_workers, finished):
    storage.write_bytes(finished / "plots/mine.png", b"mine")
    with pytest.raises(InputError, match="a finished run.*--model was scaled and is now paper"):
        run(scene, finished, two_workers, model="paper")
    run(scene, finished, two_workers, model="paper", overwrite=True)
    assert (finished / "plots/mine.png").read_bytes() == b"mine"
    assert not (finished / "presence.tif").exists() and not (finished / "result.zarr/presence").exists()


@pytest.mark.slow
def test_overwrite_starts_afresh_unless_it_is_part_of_the_same_command(scene, two_workers, unfinished):
    for resumes in (False, True):
        events = []
        run_until("tiled sweeps", scene, unfinished, two_workers, events.append, overwrite=True)
        assert ("Resuming" in str(events)) == resumes


def test_a_refused_overwrite_loses_nothing(scene, two_workers, finished):
    before = contents(finished)
    with pytest.raises(InputError, match="too few"):
        run(scene, finished, two_workers, window="30,20,2,2", overwrite=True)
    assert contents(finished) == before


def test_a_refused_run_leaves_no_directory_behind(scene, two_workers, tmp_path):
    with pytest.raises(InputError, match="too few"):
        run(scene, tmp_path / "out", two_workers, window="30,20,2,2")
    assert not (tmp_path / "out").exists()


def test_a_finished_run_is_not_done_again_but_its_work_store_goes(scene, two_workers, finished, unbroken):
    storage.write_bytes(finished / "work.zarr/projected/0/c.0.0", b"left by a run that was killed at its end")
    with TaskLog(two_workers) as log:
        assert "already finished" in run(scene, finished, two_workers, checkpoint_seconds=5)
    assert not log.finished
    assert contents(finished) == contents(unbroken)


@pytest.mark.slow
def test_a_second_run_is_kept_out_while_the_first_goes_on(scene, two_workers, unfinished, unbroken):
    def intrude():
        with pytest.raises(InputError, match="Another run"):
            run(scene, unfinished, two_workers, overwrite=True)

    run(scene, unfinished, two_workers, once_at("tiled sweeps", intrude))
    assert_identical(unfinished, unbroken)


def test_a_run_does_not_replace_what_it_reads(scene, two_workers, finished):
    with pytest.raises(InputError, match="reads .*endmembers.csv, which it would also replace"):
        run(scene, finished, two_workers, library=finished / "endmembers.csv", overwrite=True)


@pytest.mark.parametrize("below", ["", "out"])
def test_a_file_is_no_output_directory(scene, two_workers, tmp_path, below):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(InputError, match="Cannot write to"):
        run(scene, tmp_path / "file" / below, two_workers, overwrite=True)
    assert (tmp_path / "file").read_text() == "mine"


def test_a_run_that_cannot_fit_on_the_disk_is_refused_before_any_work(
    scene, two_workers, tmp_path, monkeypatch
):
    usage = shutil.disk_usage(tmp_path)._replace(free=100_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with TaskLog(two_workers) as log, pytest.raises(InputError, match="needs about .* has 97.66 kiB free"):
        run(scene, tmp_path, two_workers)
    assert {name for name, _ in log.finished} == {"check-worker"}
