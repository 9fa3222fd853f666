"""What Dask costs a run, and a model of many workers that is built on that cost and checked against it.

    python benchmarks/scheduling.py

The scheduler, the workers and their messages are real, on loopback. The tiles' work is SIMULATED: a task
waits for as long as its tile would take, so that two cores can stand in for hundreds.
"""

import argparse
import asyncio
import logging
import math
import multiprocessing
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

import dask.config
import numpy as np
from distributed import Client, LocalCluster, Worker
from flight_line_measure import parse_parts, run_parts

from tiledunmix.cluster.calls import Site
from tiledunmix.cluster.dispatch import Dispatcher
from tiledunmix.cluster.embedded import CONFIG, WORKER_OPTIONS
from tiledunmix.cluster.map_unordered import map_unordered
from tiledunmix.tiles.coupling import DEFAULT_COUPLED_PIXELS
from tiledunmix.tiles.shares import useful_threads
from tiledunmix.version import __version__

PARTS = {
    "check": "the costs, and the model beside simulated runs",
    "model": "the model for 10 to 1,000 workers",
}
# Round figures for R = 6 and few bands: seconds, and then seconds of one core for a pixel.
FITTING_SECONDS = 6.0
SWEEP_SECONDS, STREAM_SECONDS, FINISH_SECONDS, SERIAL_SECONDS = 70e-9, 6.5e-6, 0.9e-6, 0.04e-6
SWEEPS, TILE_PIXELS = 84, 2**16
# What a task shares, sends and returns: the history and the sampler, the parameters, and statistics.
SHARED_BYTES, PARAMETERS, STATISTICS = 150_000, 120, 220
TILES_FOR_A_WORKER = 12
# Enough coupled pixels for a sweep to use more threads than it always may.
CHECKED_PIXELS = 5_000_000


class Costs(NamedTuple):
    """Seconds."""

    streamed_task: float
    sweep: float  # the least that a barrier takes
    sweep_task: float

    def streaming(self, tiles: int, workers: int) -> float:
        """The workers or the scheduler set the pace. The first tiles start one after another."""
        tile = TILE_PIXELS * STREAM_SECONDS
        by_workers = math.ceil(tiles / workers) * tile + min(workers, tiles) * self.streamed_task
        return max(by_workers, tiles * self.streamed_task + tile)

    def one_sweep(self, pixels: int, threads: int) -> float:
        return pixels * SWEEP_SECONDS / threads + self.sweep + threads * self.sweep_task

    def whole_run(self, pixels: int, workers: int) -> float:
        coupled = min(pixels, DEFAULT_COUPLED_PIXELS)
        threads = min(workers, useful_threads(coupled, SWEEP_SECONDS))
        streaming = self.streaming(math.ceil((pixels - coupled) / TILE_PIXELS), workers)
        around_sweeps = coupled * (STREAM_SECONDS - SWEEPS * SWEEP_SECONDS) / threads
        finishing = pixels * (FINISH_SECONDS / workers + SERIAL_SECONDS)
        return (
            FITTING_SECONDS
            + SWEEPS * self.one_sweep(coupled, threads)
            + around_sweeps
            + streaming
            + finishing
        )


def host_workers(address: str, count: int, scratch: str) -> None:
    """Many workers share a process, since they only wait."""

    async def serve() -> None:
        options = WORKER_OPTIONS | {"memory_limit": None, "local_directory": scratch}
        workers = await asyncio.gather(*(Worker(address, **options) for _ in range(count)))
        await asyncio.gather(*(worker.finished() for worker in workers))

    logging.disable(logging.CRITICAL)
    # Each of a process's workers would watch that whole process.
    with dask.config.set(CONFIG | {"distributed.admin.system-monitor.interval": "1h"}):
        asyncio.run(serve())


@contextmanager
def waiting_cluster(workers: int, hosts: int = 2) -> Iterator[Dispatcher]:
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": logging.CRITICAL}
    with (
        tempfile.TemporaryDirectory() as folder,
        dask.config.set(CONFIG),
        LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **local) as cluster,
        Client(cluster) as client,
    ):
        arguments = cluster.scheduler_address, workers // hosts, folder
        processes = [
            multiprocessing.get_context("spawn").Process(target=host_workers, args=arguments)
            for _ in range(hosts)
        ]
        marker = Path(folder, "marker")
        marker.touch()
        try:
            for process in processes:
                process.start()
            client.wait_for_workers(workers, timeout=120)
            yield Dispatcher(client, Site(__version__, folder, str(marker)), print)
        finally:
            for process in processes:
                process.kill()
                process.join()


def wait(seconds: float, _given: object, answer: object, *_item: object) -> object:
    time.sleep(seconds)
    return answer


def time_streaming(dispatcher: Dispatcher, tiles: int, seconds: float) -> float:
    task, started = partial(wait, seconds, bytes(SHARED_BYTES), Counter(nodata=1)), time.perf_counter()
    assert len(list(map_unordered(dispatcher, "stream-tiles", task, range(tiles), print))) == tiles
    return time.perf_counter() - started


def time_sweep(dispatcher: Dispatcher, threads: int, seconds: float, sweeps: int) -> float:
    times, arguments = [], (seconds, np.zeros(PARAMETERS), np.zeros(STATISTICS))
    for _ in range(sweeps):
        started, workers = time.perf_counter(), dispatcher.threads()[:threads]
        pinned = [(worker, dispatcher.submit("sweep-tiles", worker, wait, *arguments)) for worker in workers]
        list(dispatcher.answers(pinned))
        times.append(time.perf_counter() - started)
    return float(np.median(times))


class Benchmark:
    def __init__(self, _folder: Path, arguments: argparse.Namespace) -> None:
        self.tiny = arguments.tiny
        self.sweeps, tasks, workers = (3, 20, 4) if self.tiny else (30, 2000, 16)
        with waiting_cluster(workers) as dispatcher:
            time_streaming(dispatcher, 4 * workers, 0)
            few, many = (time_sweep(dispatcher, threads, 0, self.sweeps) for threads in (2, workers))
            each = max((many - few) / (workers - 2), 0)
            self.costs = Costs(time_streaming(dispatcher, tasks, 0) / tasks, max(few - 2 * each, 0), each)
        print(
            "\nWith tasks that do nothing: {:.2f} ms a streamed task; {:.1f} ms a sweep, "
            "and {:.2f} ms for each of its tasks".format(*(1e3 * cost for cost in self.costs))
        )

    def check(self) -> None:
        print(
            "| workers | tiles | streaming, s: model | simulated | threads | a sweep, ms: model | simulated |"
        )
        print("|---" * 7 + "|")
        for workers in (4,) if self.tiny else (16, 64, 128, 256):
            tiles = workers * (1 if self.tiny else TILES_FOR_A_WORKER)
            pixels = CHECKED_PIXELS
            threads = min(workers, useful_threads(pixels, SWEEP_SECONDS))
            with waiting_cluster(workers) as dispatcher:
                time_streaming(dispatcher, 2 * workers, 0)
                streaming = time_streaming(dispatcher, tiles, TILE_PIXELS * STREAM_SECONDS)
                sweep = time_sweep(dispatcher, threads, pixels * SWEEP_SECONDS / threads, self.sweeps)
            print(
                f"| {workers} | {tiles:,} | {self.costs.streaming(tiles, workers):.1f} | {streaming:.1f} "
                f"| {threads} | {1e3 * self.costs.one_sweep(pixels, threads):.0f} | {1e3 * sweep:.0f} |",
                flush=True,
            )

    def model(self) -> None:
        counts = 2, 10, 30, 100, 300, 1000
        print(
            "| seconds, on workers |", " | ".join(f"{count:,}" for count in counts), "|\n" + "|---" * 7 + "|"
        )
        for pixels in (3_900_000, 10**8, 10**9):
            cells = (f"{self.costs.whole_run(pixels, count):,.0f}" for count in counts)
            print(f"| {pixels / 1e6:,g} million pixels |", " | ".join(cells), "|")


if __name__ == "__main__":
    run_parts(Benchmark, parse_parts(__doc__, PARTS))
