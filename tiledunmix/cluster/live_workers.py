"""Which workers can take tasks. One that Dask has paused for memory stays connected, and starts none."""

import time
from collections import Counter
from typing import NamedTuple

from dask.utils import format_bytes
from distributed import Client

from tiledunmix.errors import RunError
from tiledunmix.monitor.events import Listener, Notice

# Dask ends a pause as soon as memory falls, and moving tiles costs a replay, so a short one is sat out.
PAUSE_SECONDS = 5.0
ALL_PAUSED_SECONDS = 30.0
# Giving up its tiles ends a worker's pause, and taking them back would start the next.
MOST_PAUSES = 2


class WorkerStatus(NamedTuple):
    threads: dict[str, int]  # of every connected worker
    # The memory limit of each worker that is paused with no task under way, whose end could free its memory.
    stuck: dict[str, int | None]


async def ask_worker_status(client: Client) -> WorkerStatus:
    scheduler = client.scheduler
    if client.status != "running" or scheduler is None:
        raise ConnectionError
    threads = await scheduler.ncores()
    if len(await scheduler.ncores_running()) >= len(threads):
        return WorkerStatus(threads, {})
    stuck = {
        address: worker["memory_limit"]
        for address, worker in (await scheduler.identity())["workers"].items()
        if worker["status"] == "paused" and not worker["metrics"].get("task_counts", {}).get("executing")
    }
    return WorkerStatus(threads, stuck)


class LiveWorkers:
    def __init__(self, run_id: str, listener: Listener) -> None:
        self._run_id, self._listener = run_id, listener
        self.threads: list[str] = []  # the worker of each thread, first threads first
        self.paused: set[str] = set()
        self.left_out: set[str] = set()  # of `threads`: the paused, and those that keep pausing
        self._stuck_since: dict[str, float] = {}
        self._pauses: Counter[str] = Counter()

    def update(self, status: WorkerStatus) -> None:
        """Raises `RunError` once all workers have been paused for long."""
        now, (threads, stuck) = time.monotonic(), status
        self._stuck_since = {worker: self._stuck_since.get(worker, now) for worker in stuck}
        paused = {worker for worker, since in self._stuck_since.items() if now - since >= PAUSE_SECONDS}
        newly = sorted(paused - self.paused)
        self._pauses.update(newly)
        shunned = paused | {worker for worker in threads if self._pauses[worker] >= MOST_PAUSES}
        self.paused, self.left_out = paused, shunned if threads.keys() - shunned else paused
        # Each run has its own order, so that small runs on a shared cluster do not all pick one worker.
        ranked = sorted(
            (rank, hash((self._run_id, worker)), worker)
            for worker in threads.keys() - self.left_out
            for rank in range(threads[worker])
        )
        self.threads = [worker for *_, worker in ranked]
        for worker in newly:
            outlook = "Its work moves to the others." if self.threads else "No other can take its work."
            self._listener(Notice(f"Dask has paused worker {worker}, which is short of memory. {outlook}"))
        if paused and not self.threads and now - max(self._stuck_since.values()) >= ALL_PAUSED_SECONDS:
            raise RunError(_all_paused(stuck))


def _all_paused(limits: dict[str, int | None]) -> str:
    least = min(filter(None, limits.values()), default=None)
    limit = f"its memory limit ({format_bytes(least)})" if least else "its memory limit"
    return (
        f"Dask has paused every worker, because each is too near {limit}. Start the workers with a higher "
        "--memory-limit or fewer threads, or free what other work holds on them, and run the same command "
        "again to resume. A lower --tile-size needs less memory too, but starts the run afresh."
    )
