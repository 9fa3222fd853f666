"""Resuming: from each stage, past damage, and never with another input or other settings."""

import json
import os
import shutil

import pytest
import xarray as xr
import zarr

from tests.runs import TaskLog, assert_identical, once_at, run, run_until, watch_tile_reads
from tiledunmix import open_result
from tiledunmix.errors import InputError


def flip_a_bit(folder):
    (chunk,) = folder.glob("c.*")
    content = bytearray(chunk.read_bytes())
    content[len(content) // 2] ^= 1
    chunk.write_bytes(content)


def test_an_unfinished_result_does_not_open(unfinished):
    with pytest.raises(InputError, match="has not finished"):
        open_result(unfinished)
    with pytest.raises(FileNotFoundError):
        xr.open_zarr(unfinished / "result.zarr")
    assert sorted(path.name for path in unfinished.iterdir()) == ["result.zarr", "work.zarr"]


def test_resuming_does_only_the_sweeps_after_the_checkpoint(
    scene, two_workers, unfinished, unbroken, monkeypatch
):
    read = watch_tile_reads(monkeypatch)
    with TaskLog(two_workers) as log:
        notices = run(scene, unfinished, two_workers)
    assert "from sweep 6 of 12" in notices and not read
    assert list(log.by_worker("sweep-tiles").values()) == [6, 6]
    assert_identical(unfinished, unbroken)
    assert set(open_result(unfinished).timings) == set(open_result(unbroken).timings)


@pytest.mark.slow
def test_resuming_the_projection_reads_only_the_missing_tiles(
    scene, two_workers, unbroken, tmp_path, monkeypatch
):
    run_until("project", scene, tmp_path, two_workers, done=1)
    shutil.rmtree(tmp_path / "work.zarr/projected/5")
    read = watch_tile_reads(monkeypatch)
    assert "from the projection" in run(scene, tmp_path, two_workers)
    assert len(read) == 1
    assert_identical(tmp_path, unbroken)


@pytest.mark.slow
@pytest.mark.parametrize(
    "arrays", [("checkpoint-6/1", "projected/6", "valid/3"), ("checkpoint-6/history",), ("fit/parameters",)]
)
def test_damaged_chunks_are_computed_again(scene, two_workers, unfinished, unbroken, arrays):
    for name in arrays:
        flip_a_bit(unfinished / "work.zarr" / name)
    assert "damaged" in run(scene, unfinished, two_workers)
    assert_identical(unfinished, unbroken)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text.replace('"burn_in": 4', '"burn_in": 5'), "cannot be resumed.*--overwrite"),
        (lambda text: text[:200], "cannot be resumed"),
        (lambda text: "", "cannot be resumed"),
        (lambda text: text.replace('"format_version": 3', '"format_version": 4'), "format 4.*Upgrade"),
    ],
)
def test_a_plan_that_cannot_be_trusted_is_refused(scene, two_workers, unfinished, damage, message):
    path = unfinished / "work.zarr/zarr.json"
    path.write_text(damage(path.read_text()))
    with pytest.raises(InputError, match=message):
        run(scene, unfinished, two_workers)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 1}, "--seed was 0 and is now 1"),
        ({"n_endmembers": "auto"}, "--endmembers was 3 and is now not given"),
        ({"tile_size": 30, "sweeps": 9}, "--sweeps was 8 and is now 9; --tile-size was 20"),
        ({"scale": 2}, "--scale was not given and is now 2"),
    ],
)
def test_changed_settings_are_named(scene, two_workers, unfinished, change, message):
    plan = (unfinished / "work.zarr/zarr.json").read_text()
    with pytest.raises(InputError, match=f"an unfinished run.*{message}"):
        run(scene, unfinished, two_workers, **change)
    assert (unfinished / "work.zarr/zarr.json").read_text() == plan


def test_a_changed_input_is_named(scene, two_workers, tmp_path):
    copy = shutil.copytree(scene.parent, tmp_path / "in") / scene.name

    def touch():
        os.utime(copy, (1, 1))

    with pytest.raises(InputError, match="changed while it was read"):
        run(copy, tmp_path / "out", two_workers, once_at("project", touch))
    with pytest.raises(InputError, match="the input .*line.* has changed"):
        run(copy, tmp_path / "out", two_workers)


def test_the_work_store_is_zarr_and_holds_one_checkpoint(unfinished):
    root = zarr.open_group(unfinished / "work.zarr", mode="r")
    assert sorted(root) == ["checkpoint-6", "fit", "projected", "unusual", "valid"]
    assert len(root["checkpoint-6/history"][...]) == 7
    assert json.dumps(dict(root.attrs), allow_nan=False)
