"""The cluster that a run starts: a scheduler in this process and workers beside it, on loopback."""

import logging
import pickle
import subprocess
import tempfile
import time
import warnings
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from typing import Any

import dask.config
from distributed import Client, LocalCluster, Worker
from distributed.utils import silence_logging_cmgr

from tiledunmix.cluster.dispatch import WORKERS_KEEP_DYING
from tiledunmix.cluster.launching import launch, stop
from tiledunmix.errors import RunError
from tiledunmix.monitor.dashboard_page import defer_stock_pages

LOOPBACK = "127.0.0.1"
DASHBOARD_PORT = 8787
MOST_DEATHS_A_MINUTE = 5  # for each worker
WORKER_OPTIONS = {"nthreads": 1, "host": LOOPBACK, "dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
CONFIG = {
    # Workers keep to their limit by spilling tiles themselves, so Dask has nothing to spill or wait for.
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
    "distributed.worker.profile.enabled": False,
    # By default every process wakes 50 times a second, and takes the core from a sweep.
    "distributed.admin.tick.interval": "500ms",
    # The driver sees at once when a process dies, and a laptop that slept must not lose its workers.
    "distributed.scheduler.worker-ttl": None,
}


class EmbeddedCluster:
    """With `in_driver`, the first worker is a thread of this process, so that work can begin at once.

    The processes run the modules of `preload` before they join.
    """

    client: Client

    def __init__(
        self,
        workers: int,
        memory_limit: int | None,
        dashboard_port: int | None = None,
        in_driver: bool = False,
        preload: Sequence[str] = (),
    ) -> None:
        self._count, self._memory_limit, self._in_driver = workers - in_driver, memory_limit, in_driver
        self._preload = [*dask.config.get("distributed.worker.preload"), *preload]
        self._dashboard_port = DASHBOARD_PORT if dashboard_port is None else dashboard_port
        self._processes: list[subprocess.Popen] = []
        self._deaths: list[float] = []
        self._instructions = b""

    def __enter__(self) -> "EmbeddedCluster":
        with ExitStack() as stack:
            scratch = stack.enter_context(
                tempfile.TemporaryDirectory(prefix="tiledunmix-", ignore_cleanup_errors=True)
            )
            # Dask ends its own silence while the scheduler may still be writing to the stopped workers.
            stack.enter_context(silence_logging_cmgr(logging.CRITICAL))
            # Workers first: they import their libraries while the scheduler starts.
            stack.callback(self._stop_workers)
            for _ in range(self._count):
                self._processes.append(launch())
            with dask.config.set(CONFIG), warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Port .* is already in use")
                cluster = stack.enter_context(self._scheduler())
                options = {"scheduler_ip": cluster.scheduler_address, "local_directory": scratch}
                options |= {"memory_limit": self._memory_limit, **WORKER_OPTIONS}
                self._instructions = pickle.dumps((_worker_config(), options | {"preload": self._preload}))
                if self._in_driver:
                    # Dask would count the whole driver's memory against the limit.
                    worker = cluster.sync(_start_worker, options | {"memory_limit": None})
                    # A run that is being stopped does not wait for its tasks.
                    stack.callback(cluster.sync, worker.close, executor_wait=False)
            for process in self._processes:
                self._instruct(process)
            # Gone before the scheduler closes, which would otherwise wait for them.
            stack.callback(self._stop_workers)
            self.client = stack.enter_context(Client(cluster, set_as_default=False))
            self._closing = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.close()

    def replace_dead_workers(self) -> None:
        for place, process in enumerate(self._processes):
            if process.poll() is None:
                continue
            now = time.monotonic()
            self._deaths = [*(death for death in self._deaths if now - death < 60), now]
            if len(self._deaths) > MOST_DEATHS_A_MINUTE * self._count:
                raise RunError(WORKERS_KEEP_DYING)
            stop(process)
            self._processes[place] = launch()
            self._instruct(self._processes[place])

    def _scheduler(self) -> LocalCluster:
        cluster = LocalCluster(
            n_workers=0,
            host=LOOPBACK,
            dashboard_address=f"{LOOPBACK}:{self._dashboard_port}",
            silence_logs=logging.CRITICAL,
            scheduler_kwargs={"dashboard": False},
        )
        defer_stock_pages(cluster.scheduler)
        return cluster

    def _instruct(self, process: subprocess.Popen) -> None:
        assert process.stdin
        with suppress(OSError):  # It is dead already, and will be replaced.
            process.stdin.write(self._instructions)
            process.stdin.flush()

    def _stop_workers(self) -> None:
        for process in self._processes:
            process.kill()
        while self._processes:
            stop(self._processes.pop())


async def _start_worker(options: dict[str, Any]) -> Worker:
    return await Worker(**options)


def _worker_config() -> dict[str, Any]:
    return {"distributed": dask.config.get("distributed")}
