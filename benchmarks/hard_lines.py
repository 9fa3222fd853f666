"""Flight lines of measured spectra, from the command's start to its last output, beside a scipy nnls loop.

    python benchmarks/hard_lines.py [FOLDER] [--easy] [--usgs] [--landscape] [--classes] [--intimate]
                                    [--read] [--growth]

With no part named, all run. The scenes take 20 GB. The spectra come from the data that TILEDUNMIX_DATA names.
SEEDS=2 in the environment also compares two seeds' maps. For processors without AVX-512, set these first:

    export NUMBA_CPU_NAME=haswell NUMBA_CPU_FEATURES= OPENBLAS_CORETYPE=Haswell
"""

import argparse
import os
import statistics
import time
from functools import cached_property
from pathlib import Path

import numpy as np
from accuracy_scenes import usgs_spectra
from flight_line_measure import (
    TINY_FIT,
    deviations_apart,
    load_kernels,
    measure_run,
    nnls_loop,
    parse_parts,
    peer_seconds,
    read_through,
    repeated,
    run_parts,
    simulated,
)
from landscapes import NOISE_SD, landscape

import tiledunmix
from tiledunmix.simulation import Recipe, SceneFiles, built_in_materials, write_scene
from tiledunmix.simulation.files import write_library
from tiledunmix.simulation.recipe import Materials

PARTS = {
    "easy": "six made-up spectra that lie far apart, with exact zeros",
    "usgs": "six USGS spectra, with traces of each in most pixels",
    "landscape": "a landscape's pixels under fresh noise, blind",
    "classes": "the same with its library and --classes",
    "intimate": "the USGS line and the landscape with --mixing intimate, beside their linear runs",
    "read": "reading a cube once",
    "growth": "--classes on a mosaic of 30 bands, and on one of ten times the pixels",
}
LINE, TINY_LINE = (6500, 598, 425), (30, 20, 30)
MOSAIC = (300, 5000, 30)
LANDSCAPE_SEED, PEER_ROWS, PEER_ROUNDS = 802, 25, 3


def on_bands(spectra: np.ndarray, bands: int) -> np.ndarray:
    steps = np.arange(spectra.shape[1])
    return np.array([np.interp(np.linspace(0, steps[-1], bands), steps, row) for row in spectra], np.float32)


class Benchmark:
    def __init__(self, folder: Path, arguments: argparse.Namespace) -> None:
        self.folder, self.workers, self.tiny = folder, arguments.workers, arguments.tiny
        self.height, self.width, self.bands = TINY_LINE if self.tiny else LINE
        self.seeds = range(1 if self.tiny else int(os.environ.get("SEEDS", 1)))
        self.effort = TINY_FIT[2:] if self.tiny else ("--workers", self.workers)
        if not self.tiny:
            load_kernels(folder)

    def compare(self, files: SceneFiles, spectra: np.ndarray, *options: object) -> None:
        """The peer gets the true spectra and pixels in memory, and is timed before and after."""
        lines = np.memmap(files.data, "<f4", "r", shape=(self.height, self.bands, self.width))
        some = lines[:: max(self.height // PEER_ROWS, 1)].transpose(0, 2, 1).reshape(-1, self.bands)
        peer = (nnls_loop, spectra.astype(float), some.astype(float), self.workers, PEER_ROUNDS)
        for seed in self.seeds:
            read_through(files.data)
            rounds = peer_seconds(*peer)
            read_through(files.data)  # A page that was read only once is soon dropped from the cache.
            run = measure_run(
                files.scene, self.folder / f"seed-{seed}", *options, *self.effort, "--seed", seed
            )
            seconds = statistics.median(rounds + peer_seconds(*peer)) * self.height * self.width
            settings = tiledunmix.open_result(self.folder / f"seed-{seed}").attrs["settings"]
            print(f"{run.seconds:.1f} s ({run.stage_times()}), {run.peak_bytes / 1e9:.2f} GB")
            print("{model}, {burn_in} + {sweeps} sweeps".format(**settings), f"converged: {run.converged}")
            print(f"nnls loop {seconds:.1f} s; ratio {run.seconds / seconds:.2f}", flush=True)
        if len(self.seeds) > 1:
            apart = deviations_apart(self.folder / "seed-0", self.folder / "seed-1")
            print(f"two seeds differ by {apart:.3f} deviations")

    def easy(self) -> None:
        files = simulated(self.folder, self.height, self.width, self.bands, 6)
        self.compare(files, built_in_materials(6, self.bands).spectra, "-n", 6)

    @cached_property
    def usgs_line(self) -> tuple[SceneFiles, np.ndarray]:
        spectra = built_in_materials(6, self.bands).spectra
        if data := os.environ.get("TILEDUNMIX_DATA"):
            spectra = on_bands(usgs_spectra(Path(data), 6, np.random.default_rng(0)), self.bands).astype(
                float
            )
        files = SceneFiles.named(self.folder / f"usgs-{self.height}.hdr")
        if not files.scene.exists():
            recipe = Recipe(self.height, self.width, abundances="dirichlet", concentration=0.3, snr=35)
            write_scene(files.scene, recipe, Materials(tuple("abcdef"), spectra))
        return files, spectra

    def usgs(self) -> None:
        self.compare(*self.usgs_line, "-n", 6)

    def intimate(self) -> None:
        for files, count in ((self.usgs_line[0], 6), (self.line, len(self.ground.names)))[: 2 - self.tiny]:
            seconds = {}
            for mixing in ("linear", "intimate"):
                read_through(files.data)
                options = "-n", count, "--mixing", mixing, *self.effort
                run = measure_run(files.scene, self.folder / "mixing", *options)
                print(f"{mixing}: {run.seconds:.1f} s ({run.stage_times()}), {run.peak_bytes / 1e9:.2f} GB")
                seconds[mixing] = run.seconds
            print(f"ratio {seconds['intimate'] / seconds['linear']:.2f}")

    @cached_property
    def ground(self):
        return landscape(LANDSCAPE_SEED, 20 if self.tiny else 90)

    def library(self, bands: int) -> tuple[object, ...]:
        """The options for a run with the landscape's classes."""
        ground, path = self.ground, self.folder / "library.csv"
        names = map(str, range(len(ground.labels)))
        members = zip(names, ground.labels, on_bands(ground.library, bands), strict=True)
        write_library(path, on_bands(ground.wavelength[None], bands)[0], members)
        return "--library", path, "--classes", "cover"

    def landscape_files(self, height: int, width: int, bands: int) -> SceneFiles:
        files, ground = SceneFiles.named(self.folder / f"landscape-{height}.hdr"), self.ground
        if not files.scene.exists():
            pixels = on_bands(ground.cube.reshape(-1, len(ground.wavelength)), bands)
            wavelength, rng = on_bands(ground.wavelength[None], bands)[0], np.random.default_rng(0)
            with files.data.open("wb") as file:
                for _ in range(height):
                    noise = NOISE_SD * rng.standard_normal((bands, width), np.float32)
                    file.write((pixels[rng.integers(len(pixels), size=width)].T + noise).tobytes())
            files.scene.write_text(
                f"ENVI\nlines = {height}\nsamples = {width}\nbands = {bands}\ndata type = 4\n"
                "interleave = bil\nbyte order = 0\nwavelength units = nm\n"
                f"wavelength = {{{', '.join(map(str, wavelength))}}}\n"
            )
        return files

    @cached_property
    def line(self) -> SceneFiles:
        return self.landscape_files(self.height, self.width, self.bands)

    def landscape(self) -> None:
        self.compare(self.line, on_bands(self.ground.spectra, self.bands), "-n", len(self.ground.names))

    def classes(self) -> None:
        self.compare(self.line, on_bands(self.ground.spectra, self.bands), *self.library(self.bands))

    def read(self) -> None:
        read_through(self.line.data)
        started = time.perf_counter()
        read_through(self.line.data)
        print(f"{time.perf_counter() - started:.1f} s in one process, from the page cache")

    def growth(self) -> None:
        shape = TINY_LINE if self.tiny else MOSAIC
        files, options = self.landscape_files(*shape), (*self.library(shape[-1]), *self.effort)
        small, large = (
            measure_run(each.scene, self.folder / "growth", *options) for each in (files, repeated(files, 10))
        )
        for run in (small, large):
            print(f"{run.seconds:.1f} s ({run.stage_times()}), {run.peak_bytes / 1e9:.2f} GB")
        print(
            f"time {large.seconds / small.seconds:.1f} x; memory {large.peak_bytes / small.peak_bytes:.2f} x"
        )


if __name__ == "__main__":
    run_parts(Benchmark, parse_parts(__doc__, PARTS))
