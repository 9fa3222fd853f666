"""Workers that Dask's own memory monitor pauses, and waits that last."""

import threading
import time

import dask.config
import pytest
from distributed import get_worker
from distributed.core import Status

from tests.commands import wait_until
from tests.runs import assert_identical, once_at, run, threaded_client
from tiledunmix.cluster import dispatch, live_workers, wait_notice
from tiledunmix.cluster.calls import Site
from tiledunmix.cluster.dispatch import Dispatcher
from tiledunmix.cluster.live_workers import LiveWorkers, WorkerStatus
from tiledunmix.errors import RunError
from tiledunmix.version import __version__

RELEASED = threading.Event()


@pytest.fixture(scope="module")
def _client():
    memory = {"distributed.worker.memory.monitor-interval": "20ms", "distributed.worker.memory.spill": False}
    with dask.config.set(memory), threaded_client(2, memory_limit="8GB") as client:
        yield client


@pytest.fixture
def client(_client, monkeypatch):
    monkeypatch.setattr(dispatch, "POLL_SECONDS", 0.02)
    monkeypatch.setattr(live_workers, "PAUSE_SECONDS", 0.05)
    RELEASED.clear()
    yield _client
    RELEASED.set()
    for worker in workers_of(_client):
        fill(worker, 0)


@pytest.fixture
def notices():
    return []


@pytest.fixture
def dispatcher(client, notices, tmp_path):
    (tmp_path / "marker").touch()
    site = Site(__version__, str(tmp_path), str(tmp_path / "marker"))
    return Dispatcher(client, site, lambda notice: notices.append(notice.text))


def workers_of(client):
    return list(client.cluster.workers.values())


def fill(worker, share=0.9):
    """Workers in one process share its memory, so each is told how much it uses."""
    worker.monitor.get_process_memory = lambda: int(share * worker.memory_manager.memory_limit)
    wait_until(lambda: worker.status == (Status.paused if share else Status.running), "Dask notices", 20)


@pytest.mark.slow
def test_the_tiles_of_a_paused_worker_move(client, scene, unfinished, unbroken, every_sweep_announced):
    worker = workers_of(client)[0]
    text = run(scene, unfinished, client, once_at("tiled sweeps", lambda: fill(worker), 8))
    assert text.count(f"paused worker {worker.address}") == 1 and "gone" not in text
    assert_identical(unfinished, unbroken)


def test_a_run_stops_if_all_workers_stay_paused(
    client, scene, unfinished, every_sweep_announced, monkeypatch
):
    monkeypatch.setattr(live_workers, "ALL_PAUSED_SECONDS", 0.2)
    pause = once_at("tiled sweeps", lambda: [fill(worker) for worker in workers_of(client)], 8)
    with pytest.raises(RunError, match="paused every worker.*--memory-limit.*resume"):
        run(scene, unfinished, client, pause)


def test_tasks_that_wait_on_a_worker_when_it_is_paused_go_to_another(client, dispatcher, monkeypatch):
    monkeypatch.setattr(client.cluster.scheduler.extensions["stealing"], "move_task_request", lambda *_: None)
    paused, other = workers_of(client)
    monkeypatch.setattr(client.cluster.scheduler, "WORKER_SATURATION", float("inf"))
    places = list(dispatcher.map("task", pause_if_on, [paused.address] * 8))
    assert paused.status == Status.paused and len(places) == 8 and places.count(other.address) >= 7


def pause_if_on(address):
    if get_worker().address == address:
        fill(get_worker())
    else:
        time.sleep(0.02)
    return get_worker().address


def test_a_paused_worker_is_left_to_finish_its_task(client, dispatcher, notices):
    worker = workers_of(client)[0]
    task, known = dispatcher.submit("long", worker.address, is_released, 0), client.cluster.scheduler.workers
    wait_until(
        lambda: known[worker.address].metrics["task_counts"].get("executing"), "it reports the task", 20
    )
    fill(worker)
    threading.Timer(10 * live_workers.PAUSE_SECONDS, RELEASED.set).start()
    assert list(dispatcher.answers([(worker.address, task)])) == [(0, None)] and not notices


def test_a_long_wait_names_the_task_and_its_worker(client, dispatcher, notices, monkeypatch):
    monkeypatch.setattr(wait_notice, "LONG_WAIT_SECONDS", 0.1)
    address = workers_of(client)[0].address

    def release_once_told(expected, waiting):
        RELEASED.clear()
        told = lambda: wait_until(lambda: expected in "".join(notices), "it is told", 20) and RELEASED.set()  # noqa: E731
        threading.Thread(target=told, daemon=True).start()
        assert list(waiting())

    def pinned():
        return dispatcher.answers([(address, dispatcher.submit("pinned", address, is_released, 0))])

    release_once_told(f"for the task pinned on worker {address}.", pinned)
    release_once_told("for the task free on worker tcp://", lambda: dispatcher.map("free", is_released, [0]))


def is_released(_):
    assert RELEASED.wait(20)


def test_a_long_wait_for_the_scheduler_is_named(client, dispatcher, notices, monkeypatch):
    monkeypatch.setattr(wait_notice, "LONG_WAIT_SECONDS", 0.05)
    handlers = client.cluster.scheduler.handlers
    answer = handlers["ncores"]
    monkeypatch.setitem(
        handlers, "ncores", lambda: wait_until(lambda: notices, "it is told", 20) and answer()
    )
    assert len(dispatcher.threads()) == 2
    assert notices[0].endswith("for an answer from the Dask scheduler.")


def test_a_worker_that_keeps_pausing_is_used_only_when_no_other_is_left(monkeypatch):
    monkeypatch.setattr(live_workers, "PAUSE_SECONDS", 0)
    team, both = LiveWorkers("run", lambda _: None), {"a": 1, "b": 1}
    for comes_back in (True, False):
        team.update(WorkerStatus(both, {"a": None}))
        assert team.threads == ["b"]
        team.update(WorkerStatus(both, {}))
        assert ("a" in team.threads) == comes_back
    team.update(WorkerStatus({"a": 1}, {}))
    assert team.threads == ["a"]
