"""Mosaics, most of whose tiles stream: growth with size and with workers, and what stays serial.

    python benchmarks/mosaic.py [FOLDER] [--size] [--pair] [--serial]

The scenes are 10,000 pixels wide, with 24 bands and 6 materials. --size needs 30 GB of disk.
"""

import argparse
import shutil
import time
from collections import defaultdict
from pathlib import Path

import rasterio
import rasterio.shutil
from flight_line_measure import (
    TINY_FIT,
    Measurement,
    bytes_in,
    load_kernels,
    measure_run,
    parse_parts,
    read_through,
    repeated,
    run_parts,
    simulated,
)

import tiledunmix
from tiledunmix.pipeline.sizing import estimate
from tiledunmix.readers import open_scene
from tiledunmix.results.palette import colours_of
from tiledunmix.results.report.images import draw_map
from tiledunmix.results.stored import MAPS
from tiledunmix.results.writers.cog import compress_patch, write_cogs
from tiledunmix.results.writers.export import cogs_of
from tiledunmix.settings import Settings
from tiledunmix.simulation import SceneFiles

PARTS = {
    "size": "100 million pixels against 10 million, with the estimates of `info`",
    "pair": "the streaming on two workers against one",
    "serial": "the parts of writing that one task must do, and GDAL's COG driver",
}
SHAPE, TINY_SHAPE = (1000, 10_000, 24, 6), (20, 60, 24, 3)


class Benchmark:
    def __init__(self, folder: Path, arguments: argparse.Namespace) -> None:
        self.folder, self.workers, self.tiny = folder, arguments.workers, arguments.tiny
        self.shape = TINY_SHAPE if self.tiny else SHAPE
        self.scene, self.pixels = simulated(folder, *self.shape), self.shape[0] * self.shape[1]
        self.smaller: Path | None = None
        if not self.tiny:
            load_kernels(folder)

    def run(self, files: SceneFiles, name: str, *options: object) -> Measurement:
        read_through(files.data)
        options += (*TINY_FIT, "--tile-size", 10, "--coupled-pixels", 200) if self.tiny else ()
        return measure_run(files.scene, self.folder / name, "-n", self.shape[-1], *options)

    def size(self) -> None:
        rows = []
        for times, files in ((1, self.scene), (10, repeated(self.scene, 10))):
            output, pixels = self.folder / f"times-{times}", self.pixels * times
            settings = Settings.from_options(n_endmembers=self.shape[-1], workers=self.workers)
            expected = estimate(open_scene(files.scene, settings.reading), settings)
            run, result = self.run(files, output.name, "--workers", self.workers), bytes_in(output)
            rows.append((run.seconds / pixels, run.peak_bytes))
            print(f"{pixels:,} pixels: {run.seconds:.1f} s ({run.stage_times()}), converged: {run.converged}")
            print(f"  {1e6 * run.seconds / pixels:.2f} microseconds a pixel")
            for key, used in (("memory", run.peak_bytes), ("disk", run.peak_disk_bytes), ("result", result)):
                print(f"  {key}: {used / 1e9:.2f} GB, estimated {expected[f'{key}_bytes'] / 1e9:.2f}")
            print(f"  disk at the peak: {run.peak_disk_bytes / result:.2f} x the result", flush=True)
        shutil.rmtree(output)
        self.smaller = self.folder / "times-1"
        time_ratio, memory_ratio = (large / small for small, large in zip(*rows, strict=True))
        print(f"ten times the pixels: {time_ratio:.2f} x the time a pixel, {memory_ratio:.2f} x the memory")

    def pair(self) -> None:
        seconds = []
        for workers in (1, 2):
            run = self.run(self.scene, "pair", "--workers", workers, "--coupled-pixels", 130_000)
            seconds.append(run.stages["stream"])
            print(f"{workers}: {run.seconds:.1f} s ({run.stage_times()})", flush=True)
        print(f"two workers stream {seconds[0] / seconds[1]:.2f} x as fast as one")

    def serial(self) -> None:
        if not self.smaller:
            self.run(self.scene, "times-1")
        output = self.folder / "times-1"
        result, tasks = tiledunmix.open_result(output), defaultdict(list)

        def timed(function, items):
            for item in items:
                started = time.perf_counter()
                yield function(item)
                tasks[function is compress_patch].append(time.perf_counter() - started)

        store, maps = result.encoding["source"], [name for name in MAPS if name in result]
        write_cogs(
            cogs_of(result, store, str(output), maps), lambda function, items: list(timed(function, items))
        )
        patches, joins = tasks.pop(True, []), tasks.pop(False)
        list(timed(lambda name: draw_map(store, name, name, 1.0, colours_of(result)), ["abundance"]))
        started = time.perf_counter()
        options = {"driver": "COG", "blocksize": 256, "compress": "deflate", "level": 1}
        rasterio.shutil.copy(
            output / "abundance.tif", self.folder / "gdal.tif", overviews="ignore_existing", **options
        )
        gdal = time.perf_counter() - started
        print(f"{self.pixels:,} pixels, on one core")
        print(f"all COGs: {sum(patches):.2f} s in {len(patches)} patches, and {sum(joins):.2f} s in joins")
        print(f"the longest join: {max(joins):.2f} s; GDAL's COG driver on abundance.tif: {gdal:.2f} s")
        print(f"the report's images of the abundances: {tasks[False][0]:.2f} s")


if __name__ == "__main__":
    run_parts(Benchmark, parse_parts(__doc__, PARTS))
