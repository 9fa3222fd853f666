"""Beyond --coupled-pixels: which tiles are coupled, and what the others give."""

import shutil
import time

import numpy as np
import pytest
from distributed import Client, LocalCluster

from tests.runs import TaskLog, assert_identical, run, run_until, threaded_client, watch_tile_reads
from tiledunmix import open_result
from tiledunmix.readers import Scene
from tiledunmix.simulation import Recipe, built_in_materials, simulate, write_scene
from tiledunmix.tiles import projection, sweeps
from tiledunmix.tiles.coupling import spread_order
from tiledunmix.tiles.streaming import Replay
from tiledunmix.tiles.tiling import Tiling

FEW = {"coupled_pixels": 600}


@pytest.fixture(autouse=True)
def a_task_for_each_tile(monkeypatch):
    monkeypatch.setattr(projection, "PIXELS_IN_A_TASK", 1)


@pytest.fixture(scope="module")
def streamed(scene, tmp_path_factory):
    output = tmp_path_factory.mktemp("streamed")
    with threaded_client(1) as client:
        run(scene, output, client, **FEW)
    return output


def test_every_beginning_of_the_order_covers_the_canvas():
    tiling = Tiling((400, 400), (10, 10))
    orders = [spread_order(tiling, range(tiling.count), seed) for seed in (0, 1)]
    assert sorted(orders[0]) == list(range(tiling.count)) and orders[0] != orders[1]
    rows, columns = np.divmod(orders[0][:160], tiling.across)
    assert np.abs(np.bincount(rows // 10 * 4 + columns // 10) - 10).max() <= 3


def test_streamed_tiles_are_one_task_each_and_store_no_state(
    scene, two_workers, streamed, unbroken, tmp_path
):
    with TaskLog(two_workers) as log:
        run_until("write", scene, tmp_path, two_workers, **FEW)
    result = open_result(streamed)
    coupled = result.attrs["coupled"]
    assert sum(log.by_worker("stream-tiles").values()) == 8 - len(coupled["tiles"]) > 0
    for group in ("projected", "checkpoint-12"):
        assert (
            sorted(int(path.name) for path in tmp_path.glob(f"work.zarr/{group}/[0-9]*")) == coupled["tiles"]
        )

    run(scene, tmp_path, two_workers, **FEW)
    assert_identical(tmp_path, streamed)
    whole = open_result(unbroken)
    assert coupled["pixels"] >= 600 and coupled["pixels"] + coupled["streamed_pixels"] == 60 * 40
    assert whole.attrs["coupled"] == {"pixels": 60 * 40, "streamed_pixels": 0, "tiles": "all"}
    assert result.attrs["pixels"] == whole.attrs["pixels"]
    np.testing.assert_array_equal(*(open_result(path, "report").quicklook for path in (streamed, unbroken)))


@pytest.mark.slow
def test_a_stopped_run_redoes_only_the_tiles_that_are_not_sound(
    scene, two_workers, streamed, tmp_path, monkeypatch
):
    run_until("write", scene, tmp_path, two_workers, **FEW)
    coupled = open_result(streamed).attrs["coupled"]["tiles"]
    unwritten, lost, spoilt = *sorted(set(range(8)) - set(coupled))[:2], coupled[0]
    shutil.rmtree(tmp_path / f"work.zarr/written/{unwritten}")
    (tmp_path / f"result.zarr/abundance/0.{lost}.0").unlink()
    (tmp_path / f"result.zarr/rmse/{spoilt}.0").write_bytes(b"")
    redone, finish = [], Replay.finish
    monkeypatch.setattr(
        Replay, "finish", lambda replay, read: redone.append(read.tile) or finish(replay, read)
    )
    assert "from sweep 12 of 12" in run(scene, tmp_path, two_workers, **FEW)
    assert sorted(redone) == sorted([unwritten, lost, spoilt])
    assert_identical(tmp_path, streamed)


@pytest.mark.slow
def test_a_large_run_saves_only_its_history_at_the_end(scene, two_workers, unbroken, tmp_path, monkeypatch):
    monkeypatch.setattr(sweeps, "DISK_BYTES_A_SECOND", 1)
    run_until("write", scene, tmp_path, two_workers)
    assert not list(tmp_path.glob("work.zarr/checkpoint-*"))
    read = watch_tile_reads(monkeypatch)
    with TaskLog(two_workers) as log:
        assert "from sweep 12 of 12" in run(scene, tmp_path, two_workers)
    assert not log.by_worker("sweep-tiles") and not read
    assert_identical(tmp_path, unbroken)


@pytest.mark.slow
def test_a_cube_in_the_driver_streams_as_its_file_does(two_workers, tmp_path, monkeypatch):
    cube = simulate(3, bands=24, height=60, width=50).cube
    np.save(tmp_path / "cube.npy", cube)
    run(tmp_path / "cube.npy", tmp_path / "file", two_workers, **FEW)
    monkeypatch.setattr(Scene, "in_memory", True)
    run(tmp_path / "cube.npy", tmp_path / "memory", two_workers, **FEW)
    assert open_result(tmp_path / "memory").attrs["coupled"]["streamed_pixels"]
    assert_identical(tmp_path / "memory", tmp_path / "file")


@pytest.mark.slow
def test_streamed_maps_agree_with_coupled_ones_though_one_tile_alone_holds_a_material(two_workers, tmp_path):
    rng, spectra = np.random.default_rng(0), built_in_materials(4, 40).spectra
    amounts = rng.dirichlet(np.full(4, 0.3), (160, 100)) * (rng.random((160, 100, 4)) < 0.7) + [1e-3, 0, 0, 0]
    # Tiles are ten whole rows, and this one would be the last to be coupled.
    last = spread_order(Tiling((160, 100), (10, 100)), range(16), 0)[-1]
    amounts[np.arange(160) // 10 != last, :, 3] = 0
    cube = amounts / amounts.sum(axis=2, keepdims=True) @ spectra + rng.normal(0, 0.005, (160, 100, 40))
    options = {"n_endmembers": 4, "tile_size": 32, "sample_size": 4000, "burn_in": 30, "sweeps": 80}
    for name, coupled in (("all", "all"), ("some", 3000)):
        run(cube.astype(np.float32), tmp_path / name, two_workers, coupled_pixels=coupled, **options)
    exact, some = open_result(tmp_path / "all"), open_result(tmp_path / "some")
    assert last in some.attrs["coupled"]["tiles"] and some.attrs["coupled"]["pixels"] == 4000
    assert np.sqrt(((some.abundance - exact.abundance) ** 2).mean() / (exact.abundance_sd**2).mean()) < 0.3


@pytest.mark.slow
def test_an_adaptive_cluster_grows_for_the_streamed_tiles(tmp_path, monkeypatch):

    scene = write_scene(tmp_path / "scene.hdr", Recipe(400, 50), built_in_materials(3, 24)).scene
    finish = Replay.finish
    monkeypatch.setattr(Replay, "finish", lambda replay, read: time.sleep(0.5) or finish(replay, read))
    local = {
        "processes": False,
        "protocol": "tcp://",
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster, Client(cluster) as client:
        cluster.adapt(minimum=1, maximum=4, interval="200ms", target_duration="2s")
        with TaskLog(client) as log:
            run(scene, tmp_path / "out", client, **FEW)
    assert len(log.by_worker("sweep-tiles")) < len(log.by_worker("stream-tiles")) == 4
    assert open_result(tmp_path / "out").attrs["pixels"]["valid"] == 400 * 50
