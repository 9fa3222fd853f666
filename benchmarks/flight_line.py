"""A simulated AVIRIS-NG line, from the command's start to its last output, beside least-squares peers.

    pip install -e '.[bench]'
    python benchmarks/flight_line.py FOLDER [--line] [--seeds] [--peers] [--jasper] [--growth]

With no part named, all run. FOLDER keeps the simulated scenes between runs: 6.6 GB for the line, and 3 GB for
--growth. --jasper reads scenes/jasper.hdr under TILEDUNMIX_DATA.
"""

import argparse
import importlib.util
import os
import platform
import statistics
from pathlib import Path

import numpy as np
import psutil
from flight_line_measure import Measurement, fcls_seconds_per_pixel, measure_run, nnls_seconds_per_pixel

import tiledunmix
from tiledunmix.model.angles import match
from tiledunmix.monitor.events import STAGES
from tiledunmix.simulation import Recipe, SceneFiles, built_in_materials, write_scene
from tiledunmix.simulation.comparison import compare_with_truth

PARTS = {
    "line": "time, memory and accuracy of the whole command",
    "seeds": "the line again with another seed, and the difference between the maps",
    "peers": "a scipy nnls loop and pysptools FCLS, on a subset, scaled to the line",
    "jasper": "the whole command on Jasper Ridge",
    "growth": "time and memory as pixels, bands and endmembers grow",
}


def simulated(folder: Path, height: int, width: int, bands: int, endmembers: int) -> SceneFiles:
    """Sparse abundances, varying brightness and 35 dB; written once."""
    path = folder / f"line-{height}x{width}x{bands}-{endmembers}.hdr"
    files = SceneFiles.named(path)
    if not all(file.exists() for file in files.paths):
        recipe = Recipe(height, width, abundances="sparse", brightness_sd=0.1, snr=35)
        write_scene(path, recipe, built_in_materials(endmembers, bands), overwrite=True)
    return files


def read_through(path: Path) -> None:
    with path.open("rb", buffering=0) as file:
        while file.read(2**24):
            pass


def forget(path: Path) -> None:
    with path.open("rb") as file:
        os.fsync(file.fileno())
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


class Benchmark:
    def __init__(self, arguments: argparse.Namespace) -> None:
        self.folder, self.workers, self.cold = arguments.folder, arguments.workers, arguments.cold
        self.shape = (arguments.height, arguments.width, arguments.bands, arguments.endmembers)
        self.line_seconds: float | None = None

    def run(self, scene: Path, name: str, endmembers: int, *options: object) -> Measurement:
        return measure_run(scene, self.folder / name, "-n", endmembers, "--workers", self.workers, *options)

    def run_simulated(self, shape: tuple[int, ...], name: str, *options: object) -> Measurement:
        files = simulated(self.folder, *shape)
        (forget if self.cold else read_through)(files.data)
        return self.run(files.scene, name, shape[-1], *options)

    def compile_kernels(self) -> None:
        self.run_simulated((40, 40, 50, self.shape[-1]), "warm-up")

    def errors(self, shape: tuple[int, ...], name: str) -> tuple[float, float, float]:
        """Mean angle, pooled abundance RMSE, and coverage of the 90% intervals."""
        result = tiledunmix.open_result(self.folder / name)
        errors = compare_with_truth(result, simulated(self.folder, *shape))
        return (
            statistics.fmean(error.angle for error in errors),
            statistics.fmean(error.abundance_rmse**2 for error in errors) ** 0.5,
            statistics.fmean(error.coverage for error in errors),
        )

    def line(self) -> None:
        measured = self.run_simulated(self.shape, "seed-0")
        self.line_seconds = measured.seconds
        print("{} x {} x {} float32 BIL, {} endmembers".format(*self.shape))
        print(f"whole command: {measured.seconds:.1f} s, converged: {measured.converged}")
        for stage in STAGES:
            print(f"  {stage}: {measured.stages[stage]:.1f} s")
        other = measured.seconds - sum(measured.stages[stage] for stage in STAGES)
        print(f"  start-up and shut-down: {other:.1f} s")
        print(f"peak memory of all processes, mapped file pages aside: {measured.peak_bytes / 1e9:.2f} GB")
        angle, rmse, coverage = self.errors(self.shape, "seed-0")
        print(
            f"mean angle {angle:.3f} degrees, abundance RMSE {rmse:.4f}, 90% intervals cover {coverage:.1%}"
        )

    def seeds(self) -> None:
        measured = self.run_simulated(self.shape, "seed-1", "--seed", 1)
        first, second = (tiledunmix.open_result(self.folder / f"seed-{seed}") for seed in (0, 1))
        second = second.isel(endmember=match(second.spectra.values, first.spectra.values))
        squared = (first.abundance.values - second.abundance.values) ** 2
        variance = (first.abundance_sd.values**2 + second.abundance_sd.values**2) / 2
        ratio = np.sqrt(np.nanmean(squared, dtype=float) / np.nanmean(variance, dtype=float))
        each = np.sqrt(np.mean(squared[variance > 0] / variance[variance > 0], dtype=float))
        print(
            f"seed 1: {measured.seconds:.1f} s, mean angle {self.errors(self.shape, 'seed-1')[0]:.3f} degrees"
        )
        print(f"RMS difference of the two seeds' maps over the RMS posterior deviation: {ratio:.3f}")
        print(f"RMS of each difference over its own posterior deviation: {each:.3f}")

    def peers(self) -> None:
        height, width, bands, endmembers = self.shape
        lines = np.memmap(simulated(self.folder, *self.shape).data, "<f4", "r", shape=(height, bands, width))
        subset = lines[:: max(1, height // 50)].transpose(0, 2, 1).reshape(-1, bands).astype(float)
        spectra = built_in_materials(endmembers, bands).spectra
        timings = {"scipy nnls loop": nnls_seconds_per_pixel(spectra, subset)}
        if importlib.util.find_spec("pysptools"):
            timings["pysptools FCLS"] = fcls_seconds_per_pixel(spectra, subset[::15].copy())
        else:
            print("pysptools FCLS: not measured; install the `bench` extra")
        print(
            "Timed on a subset in memory with the true spectra given, scaled to the line, and credited "
            f"with {self.workers} cores. Point estimates only; reading and writing are not counted."
        )
        for name, per_pixel in timings.items():
            seconds = per_pixel * height * width / self.workers
            print(f"{name}: {per_pixel * 1e6:.0f} microseconds a pixel, {seconds:.1f} s for the line")
            if ours := self.line_seconds:
                print(f"  tiledunmix / peer: {ours / seconds:.2f}; peer / tiledunmix: {seconds / ours:.2f}")

    def jasper(self) -> None:
        if "TILEDUNMIX_DATA" not in os.environ:
            print("not measured: TILEDUNMIX_DATA is not set")
            return
        scene = Path(os.environ["TILEDUNMIX_DATA"], "scenes", "jasper.hdr")
        runs = sorted((self.run(scene, "jasper", 4) for _ in range(3)), key=lambda run: run.seconds)
        print(f"whole command, median of three: {runs[1].seconds:.1f} s")
        print(", ".join(f"{stage} {runs[1].stages[stage]:.1f} s" for stage in STAGES))

    def growth(self) -> None:
        height, width, bands, endmembers = self.shape
        rows, some = max(height // 16, 8), max(bands // 4, 24)
        shapes = [(rows * factor, width, some, endmembers) for factor in (1, 4, 16)]
        shapes += [(rows, width, count, endmembers) for count in (2 * some, 4 * some)]
        shapes += [(rows, width, some, count) for count in (3, 12)]
        columns = ["pixels", "bands", "endmembers", "whole command (s)", *STAGES, "peak GB", "mean angle"]
        print("|", " | ".join(columns), "|\n|" + "---|" * len(columns))
        for shape in shapes:
            measured = self.run_simulated(shape, "growth")
            seconds = [measured.seconds, *(measured.stages[stage] for stage in STAGES)]
            cells = [f"{shape[0] * shape[1]:,}", *map(str, shape[2:]), *(f"{value:.1f}" for value in seconds)]
            cells += [f"{measured.peak_bytes / 1e9:.2f}", f"{self.errors(shape, 'growth')[0]:.2f}"]
            print("|", " | ".join(cells), "|", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    for part, text in PARTS.items():
        parser.add_argument(f"--{part}", action="store_true", help=text)
    for name, default in {"height": 6500, "width": 598, "bands": 425, "endmembers": 6, "workers": 2}.items():
        parser.add_argument(f"--{name}", type=int, default=default, help="default %(default)s")
    parser.add_argument("--cold", action="store_true", help="drop each scene from the page cache first")
    arguments = parser.parse_args()
    arguments.line |= arguments.seeds
    parts = [part for part in PARTS if getattr(arguments, part)] or list(PARTS)

    print(
        f"tiledunmix {tiledunmix.__version__}, Python {platform.python_version()}, {platform.machine()}, "
        f"{psutil.cpu_count()} cores, {psutil.virtual_memory().total / 2**30:.0f} GiB; "
        f"{arguments.workers} workers, kernels cached, page cache {'cold' if arguments.cold else 'warm'}"
    )
    benchmark = Benchmark(arguments)
    if parts != ["peers"]:
        benchmark.compile_kernels()
    for part in parts:
        print(f"\n## {part}\n", flush=True)
        getattr(benchmark, part)()


if __name__ == "__main__":
    main()
