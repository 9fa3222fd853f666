"""The tiled stage on real workers: its sums, its tasks, and its independence of who does the work."""

import gc

import numpy as np
import pytest
from distributed import Worker

from tests.commands import wait_until
from tests.runs import TOTAL, TaskLog, assert_identical, once_at, run, run_until, threaded_client
from tiledunmix.cluster.dispatch import Dispatcher
from tiledunmix.model.catalogue import expected_footprint
from tiledunmix.model.endmembers.kernel.least_squares import amounts_of
from tiledunmix.model.endmembers.sampler import EndmemberSampler
from tiledunmix.model.endmembers.state import Statistics
from tiledunmix.model.subspace.axes import PixelRows
from tiledunmix.readers import ReadOptions, open_scene
from tiledunmix.tiles import holding
from tiledunmix.tiles.tiling import Tiling
from tiledunmix.workspace.checkpoints import Checkpoints, read_plan


def test_two_workers_give_the_arrays_of_one_with_a_task_each_per_sweep(
    scene, two_workers, unbroken, tmp_path
):
    spans = two_workers.cluster.scheduler.extensions["spans"].spans
    earlier = set(spans)
    with TaskLog(two_workers) as log:
        run(scene, tmp_path, two_workers)
    assert_identical(tmp_path, unbroken)
    assert list(log.by_worker("sweep-tiles").values()) == [TOTAL, TOTAL]
    assert not (tmp_path / "work.zarr").exists()
    names = [spans[key].name for key in set(spans) - earlier]
    stages = {name[1] for name in names if name[0] == "tiledunmix" and len(name) > 1}
    assert stages == {"sample", "endmember chain", "project", "tiled sweeps", "write"}


def test_reduced_statistics_equal_those_of_the_whole_cube(scene, two_workers, unfinished, monkeypatch):
    seen, draw = [], EndmemberSampler.draw
    monkeypatch.setattr(
        EndmemberSampler, "draw", lambda *arguments: seen.append(arguments[1:3]) or draw(*arguments)
    )
    run_until("write", scene, unfinished, two_workers, checkpoint_seconds=0)
    parameters, statistics = seen[-1]

    work = str(unfinished / "work.zarr")
    saved = Checkpoints(work, read_plan(work), print)
    sampler, plan, cube = saved.fit.sampler, saved.plan, open_scene(scene, ReadOptions())
    tiling = Tiling(cube.shape, plan.tile_shape)
    values = np.hstack([cube.read(tiling.window(tile)).reshape(len(cube.bands), -1) for tile in plan.tiles])
    projected = sampler.project(np.ascontiguousarray(values[:, ~np.isnan(values[0])])).astype(float)
    states = (saved.store.read(f"checkpoint-{TOTAL}/{tile}") for tile in plan.tiles)
    amounts = np.hstack(
        [amounts_of(state, 3, count) for state, count in zip(states, plan.pixels, strict=True)]
    )
    coordinates, _, weights = PixelRows.of(projected)
    residuals = coordinates - sampler.endmembers(parameters).T @ amounts

    statistics = Statistics.from_flat(statistics, 3, len(coordinates))
    assert statistics.pixels == projected.shape[1]
    assert statistics.residual == pytest.approx((weights * residuals**2).sum(), rel=1e-4)
    np.testing.assert_allclose(statistics.weighted, amounts * weights @ amounts.T, rtol=1e-5)
    # These are sums of terms of either sign, so the tolerance follows the terms' sizes.
    tolerance = 1e-4 * (amounts * weights @ np.abs(residuals.T))
    assert (np.abs(statistics.cross - amounts * weights @ residuals.T) <= tolerance).all()


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 2])
def test_every_task_may_run_twice(scene, unbroken, tmp_path, monkeypatch, workers):
    submit = Dispatcher.submit

    def twice(dispatcher, name, *arguments):
        if name != "hold-tiles":
            submit(dispatcher, name, *arguments).result()
        return submit(dispatcher, name, *arguments)

    monkeypatch.setattr(Dispatcher, "submit", twice)
    with threaded_client(workers) as client:
        run(scene, tmp_path, client, checkpoint_seconds=0)
    assert_identical(tmp_path, unbroken)


@pytest.mark.slow
def test_tiles_beyond_the_memory_budget_stay_in_the_work_store(
    scene, two_workers, unbroken, unfinished, monkeypatch
):
    allowance = 2 * 400 * expected_footprint(3).held
    monkeypatch.setattr(holding, "tile_allowance", lambda *_: allowance)

    def look():
        assert 0 < len(list(unfinished.glob("work.zarr/spill/*/*/state/*"))) < 8
        assert all(0 < held.resident_bytes <= allowance for held in holding._holdings.values())

    wait_until(lambda: not holding._holdings, "earlier runs have let go")
    run(scene, unfinished, two_workers, once_at("write", look), checkpoint_seconds=0)
    assert_identical(unfinished, unbroken)


@pytest.mark.slow
def test_tiles_move_from_a_worker_that_leaves_and_to_one_that_joins(
    scene, unbroken, tmp_path, monkeypatch, every_sweep_announced
):
    monkeypatch.setattr("tiledunmix.cluster.dispatch.POLL_SECONDS", 0.001)
    monkeypatch.setattr("tiledunmix.tiles.sweeps.CHECKPOINT_SPACING", 0)
    with threaded_client(2) as client, TaskLog(client) as log:

        def leave():
            client.retire_workers([min(client.nthreads())])

        def join():
            client.cluster.worker_spec["late"] = {
                "cls": Worker,
                "options": client.cluster.new_spec["options"],
            }
            client.sync(client.cluster._correct_state)

        notices = run(
            scene, tmp_path, client, once_at("tiled sweeps", join, 2), once_at("tiled sweeps", leave, 7)
        )
    assert "spread over 3 workers" in notices and "is gone" in notices
    assert len(log.by_worker("sweep-tiles")) == 3
    assert_identical(tmp_path, unbroken)


def test_an_adaptive_cluster_without_workers_is_asked_for_one(scene, unfinished):
    with threaded_client(0) as client:
        client.cluster.adapt(maximum=1, interval="50ms", wait_count=10_000)
        run_until("write", scene, unfinished, client)
        assert len(client.nthreads()) == 1


@pytest.mark.slow
def test_an_adaptive_cluster_grows_for_long_sweeps_and_is_let_go_after_them(
    scene, unbroken, unfinished, monkeypatch, every_sweep_announced
):
    costly = expected_footprint(3)._replace(seconds=0.01)
    monkeypatch.setattr(EndmemberSampler, "footprint", costly)
    monkeypatch.setattr("tiledunmix.tiles.tasks.ALONE_SECONDS", 0)
    monkeypatch.setattr("tiledunmix.cluster.dispatch.POLL_SECONDS", 0.001)
    monkeypatch.setattr("tiledunmix.tiles.sweeps.CHECKPOINT_SPACING", 0)
    with threaded_client(1) as client, TaskLog(client) as log:
        scheduler = client.cluster.scheduler

        def grow():
            assert scheduler.adaptive_target() in (8, 9)  # a thread for each tile
            client.cluster.adapt(minimum=1, maximum=4, interval="50ms")
            wait_until(lambda: len(client.nthreads()) == 4, "the cluster has grown", 60)

        run(scene, unfinished, client, once_at("tiled sweeps", grow, 7))
        wait_until(lambda: not scheduler.tasks, "nothing more is asked for", 60)
    assert len(log.by_worker("sweep-tiles")) == 4
    assert_identical(unfinished, unbroken)


def test_a_stopped_run_leaves_nothing_on_the_cluster(scene, two_workers, unfinished, every_sweep_announced):
    gc.collect()  # Other tests' arrays stay on the shared cluster until then.
    run_until("tiled sweeps", scene, unfinished, two_workers, done=8)
    wait_until(lambda: not holding._holdings and not two_workers.cluster.scheduler.tasks, "all is let go", 20)


@pytest.mark.slow
def test_the_scheduler_keeps_nothing_for_each_sweep(scene, two_workers, tmp_path):
    scheduler, sizes = two_workers.cluster.scheduler, []

    def measure():
        span = scheduler.extensions["spans"].spans_search_by_name["tiledunmix", "tiled sweeps"][-1]
        sizes.extend([len(scheduler.tasks), len(span.groups)])

    run_until("write", scene, tmp_path, two_workers, once_at("write", measure), sweeps=60)
    assert max(sizes) < 15
