"""What Dask costs the tiled stage.

    python benchmarks/scheduling.py [--small]

Prints the overhead of a sweep by number of tiles and over a long run, the cost of each further task, and the
speed of two workers against one. The overhead is a sweep's wall time less the time that the slower worker
spent inside its task.
"""

import argparse
import contextlib
import tempfile
import time
from itertools import pairwise
from pathlib import Path

import numpy as np
from distributed import Client, LocalCluster, get_task_stream

from tiledunmix import pipeline
from tiledunmix.cluster.embedded import EmbeddedCluster
from tiledunmix.monitor.events import Event, Progress
from tiledunmix.pipeline.sizing import tiling_of
from tiledunmix.readers import ReadOptions, open_scene
from tiledunmix.settings import Settings
from tiledunmix.simulation import Recipe, built_in_materials, write_scene
from tiledunmix.tiles import sweeps

QUICK_FIT = {"n_endmembers": 6, "model": "scaled", "start": "nfindr", "chains": 1, "sample_size": 500}


class StageEnded(Exception):
    pass


def simulated_line(path: Path, rows: int, columns: int) -> Path:
    """Few bands, since a sweep's cost does not depend on them."""
    return write_scene(path, Recipe(rows, columns), built_in_materials(6, 24)).scene


def sweep_times(scene: Path, client: Client, clock=time.perf_counter, **options: int) -> np.ndarray:
    """When each sweep was announced. The run is stopped before it writes its maps."""
    times: list[tuple[int, float]] = []
    sweeps.PROGRESS_SECONDS = 0

    def listen(event: Event) -> None:
        if isinstance(event, Progress) and event.stage == "tiled sweeps":
            times.append((event.done, clock()))
            if event.done == event.total:
                raise StageEnded

    settings = Settings.from_options(**QUICK_FIT, checkpoint_seconds=1e9, **options)
    with tempfile.TemporaryDirectory(dir=scene.parent) as output, contextlib.suppress(StageEnded):
        pipeline.run(scene, settings, output, client, [listen])
    return np.array(times)


def overheads(scene: Path, client: Client, tile_size: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Milliseconds of each sweep: outside the tasks, and in all."""
    with get_task_stream(client) as stream:
        ends = sweep_times(scene, client, tile_size=tile_size, burn_in=0, sweeps=count)[:, 1]
    tasks = sorted(
        (task for task in stream.data if "sweep-tiles" in task["key"][0]), key=lambda task: task["key"][1]
    )
    inside = [sum(span["stop"] - span["start"] for span in task["startstops"]) for task in tasks]
    assert len(inside) == 2 * count, "Each sweep should be one task for each of two workers"
    walls = np.diff(ends)
    return 1e3 * (walls - np.reshape(inside, (count, 2)).max(axis=1)), 1e3 * walls


def seconds_per_sweep(scene: Path, workers: int, count: int, memory_limit: int | None = None) -> float:
    with EmbeddedCluster(workers, memory_limit, 0) as cluster:
        cluster.client.wait_for_workers(workers)
        times = sweep_times(scene, cluster.client, burn_in=count // 5, sweeps=count - count // 5)
    # The first announcement after the start includes loading the tiles.
    (first, began), (last, ended) = times[1], times[-1]
    return (ended - began) / (last - first)


def driver_cost_of_a_task(scene: Path, count: int) -> float:
    """Processor seconds that each further task of a sweep costs the driver and the scheduler together."""
    costs = []
    for threads in (1, 4):
        options = {"n_workers": 2, "threads_per_worker": threads, "dashboard_address": "127.0.0.1:0"}
        with LocalCluster(**options) as cluster, Client(cluster) as client:
            times = sweep_times(scene, client, time.process_time, tile_size=90, burn_in=0, sweeps=count)
        costs.append(np.median(np.diff(times[:, 1])))
    return (costs[1] - costs[0]) / (8 - 2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--small", action="store_true", help="a short check that the benchmark runs")
    small = parser.parse_args().small
    with tempfile.TemporaryDirectory() as folder:
        scene = simulated_line(Path(folder, "square.hdr"), 2000, 64)
        with EmbeddedCluster(2, None, 0) as cluster:
            cluster.client.wait_for_workers(2)
            print("128,000 pixels on two workers; medians, in ms\n\ntiles  overhead  whole sweep")
            for tile_size in (90, 32, 11):
                outside, walls = overheads(scene, cluster.client, tile_size, 20 if small else 150)
                tiles = tiling_of(open_scene(scene, ReadOptions()), Settings(tile_size=tile_size)).count
                print(f"{tiles:5}  {np.median(outside):8.1f}  {np.median(walls):11.1f}")
            count = 80 if small else 2000
            outside, _ = overheads(scene, cluster.client, 90, count)
            print("\n        sweeps  overhead")
            for first, last in pairwise([10, *range(count // 4, count + 1, count // 4)]):
                print(f"{first:5} to {last:5}  {np.median(outside[first:last]):8.1f}")
        cost = driver_cost_of_a_task(scene, 30 if small else 150)
        print(f"\neach further task of a sweep costs the driver and the scheduler {1e3 * cost:.1f} ms")
        rows = 650 if small else 6500
        line = simulated_line(Path(folder, "line.hdr"), rows, 598)
        one, two = (seconds_per_sweep(line, workers, 10 if small else 40) for workers in (1, 2))
        print(f"\n{rows * 598:,} pixels: {1e3 * one:.0f} ms a sweep on one worker, {1e3 * two:.0f} ms on two")
        print(f"two workers against one: {one / two:.2f} x")


if __name__ == "__main__":
    main()
