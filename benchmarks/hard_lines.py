"""Flight lines of measured spectra, from the command's start to its last output, beside a scipy nnls loop.

    python benchmarks/hard_lines.py [FOLDER] [--easy] [--usgs] [--landscape] [--classes] [--read]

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
    "read": "reading a cube once",
}
LINE, TINY_LINE = (6500, 598, 425), (30, 20, 30)
LANDSCAPE_SEED, PEER_ROWS, PEER_ROUNDS = 802, 25, 3


def on_bands(spectra: np.ndarray, bands: int) -> np.ndarray:
    steps = np.arange(spectra.shape[1])
    return np.array([np.interp(np.linspace(0, steps[-1], bands), steps, row) for row in spectra], np.float32)


class Benchmark:
    def __init__(self, folder: Path, arguments: argparse.Namespace) -> None:
        self.folder, self.workers, self.tiny = folder, arguments.workers, arguments.tiny
        self.height, self.width, self.bands = TINY_LINE if self.tiny else LINE
        self.seeds = range(1 if self.tiny else int(os.environ.get("SEEDS", 1)))
        if not self.tiny:
            load_kernels(folder)

    def compare(self, files: SceneFiles, spectra: np.ndarray, *options: object) -> None:
        """The peer gets the true spectra and pixels in memory, and is timed before and after."""
        lines = np.memmap(files.data, "<f4", "r", shape=(self.height, self.bands, self.width))
        some = lines[:: max(self.height // PEER_ROWS, 1)].transpose(0, 2, 1).reshape(-1, self.bands)
        peer = (nnls_loop, spectra.astype(float), some.astype(float), self.workers, PEER_ROUNDS)
        brief = TINY_FIT[2:] if self.tiny else ("--workers", self.workers)
        for seed in self.seeds:
            read_through(files.data)
            rounds = peer_seconds(*peer)
            read_through(files.data)  # A page that was read only once is soon dropped from the cache.
            run = measure_run(files.scene, self.folder / f"seed-{seed}", *options, *brief, "--seed", seed)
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

    def usgs(self) -> None:
        spectra = built_in_materials(6, self.bands).spectra
        if data := os.environ.get("TILEDUNMIX_DATA"):
            spectra = on_bands(usgs_spectra(Path(data), 6, np.random.default_rng(0)), self.bands).astype(
                float
            )
        files = SceneFiles.named(self.folder / f"usgs-{self.height}.hdr")
        if not files.scene.exists():
            recipe = Recipe(self.height, self.width, abundances="dirichlet", concentration=0.3, snr=35)
            write_scene(files.scene, recipe, Materials(tuple("abcdef"), spectra))
        self.compare(files, spectra, "-n", 6)

    @cached_property
    def ground(self):
        return landscape(LANDSCAPE_SEED, 20 if self.tiny else 90)

    @cached_property
    def landscape_files(self) -> SceneFiles:
        files, ground = SceneFiles.named(self.folder / f"landscape-{self.height}.hdr"), self.ground
        wavelength = on_bands(ground.wavelength[None], self.bands)[0]
        members = zip(
            map(str, range(len(ground.labels))),
            ground.labels,
            on_bands(ground.library, self.bands),
            strict=True,
        )
        write_library(self.folder / "library.csv", wavelength, members)
        if not files.scene.exists():
            pixels, rng = (
                on_bands(ground.cube.reshape(-1, len(ground.wavelength)), self.bands),
                np.random.default_rng(0),
            )
            with files.data.open("wb") as file:
                for _ in range(self.height):
                    noise = NOISE_SD * rng.standard_normal((self.bands, self.width), np.float32)
                    file.write((pixels[rng.integers(len(pixels), size=self.width)].T + noise).tobytes())
            files.scene.write_text(
                f"ENVI\nlines = {self.height}\nsamples = {self.width}\nbands = {self.bands}\ndata type = 4\n"
                "interleave = bil\nbyte order = 0\nwavelength units = nm\n"
                f"wavelength = {{{', '.join(map(str, wavelength))}}}\n"
            )
        return files

    def landscape(self) -> None:
        self.compare(
            self.landscape_files, on_bands(self.ground.spectra, self.bands), "-n", len(self.ground.names)
        )

    def classes(self) -> None:
        options = "--library", self.folder / "library.csv", "--classes", "cover"
        self.compare(self.landscape_files, on_bands(self.ground.spectra, self.bands), *options)

    def read(self) -> None:
        read_through(self.landscape_files.data)
        started = time.perf_counter()
        read_through(self.landscape_files.data)
        print(f"{time.perf_counter() - started:.1f} s in one process, from the page cache")


if __name__ == "__main__":
    run_parts(Benchmark, parse_parts(__doc__, PARTS))
