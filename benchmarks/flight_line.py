"""A simulated AVIRIS-NG line, from the command's start to its last output, beside least-squares peers.

    pip install -e '.[bench]'
    python benchmarks/flight_line.py [FOLDER] [--line] [--seeds] [--streamed] [--growth]

With no part named, all run. The scenes take 7 GB.
"""

import argparse
import importlib.util
import statistics
from pathlib import Path

import numpy as np
from flight_line_measure import (
    TINY_FIT,
    Measurement,
    bytes_in,
    deviations_apart,
    fcls_loop,
    load_kernels,
    measure_run,
    nnls_loop,
    parse_parts,
    peer_seconds,
    read_through,
    run_parts,
    simulated,
)

import tiledunmix
from tiledunmix.monitor.events import STAGES
from tiledunmix.simulation import built_in_materials
from tiledunmix.simulation.comparison import compare_with_truth

PARTS = {
    "line": "time, memory and accuracy of the whole command, beside a scipy nnls loop and pysptools FCLS",
    "seeds": "the difference between two seeds' maps",
    "streamed": "the difference between the default, which streams most pixels, and coupling all",
    "growth": "time and memory as the endmembers grow in number",
}
LINE, TINY_LINE = (6500, 598, 425, 6), (60, 40, 30, 3)
PEER_ROWS, PEER_ROUNDS = 50, 5


class Benchmark:
    def __init__(self, folder: Path, arguments: argparse.Namespace) -> None:
        self.folder, self.workers, self.tiny = folder, arguments.workers, arguments.tiny
        self.shape = TINY_LINE if self.tiny else LINE
        self.pixels = self.shape[0] * self.shape[1]
        self.first: Path | None = None
        if not self.tiny:
            load_kernels(folder)

    def run(self, shape: tuple[int, ...], name: str, *options: object) -> Measurement:
        files = simulated(self.folder, *shape)
        read_through(files.data)
        options += (*TINY_FIT, "--tile-size", 20) if self.tiny else ("--workers", self.workers)
        return measure_run(files.scene, self.folder / name, "-n", shape[-1], *options)

    def run_first(self) -> Measurement:
        self.first = self.folder / "seed-0"
        return self.run(self.shape, self.first.name)

    def apart_from_first(self, name: str) -> float:
        if not self.first:
            self.run_first()
        return deviations_apart(self.folder / "seed-0", self.folder / name)

    def errors(self, shape: tuple[int, ...], name: str) -> tuple[float, float, float]:
        """Mean angle, pooled abundance RMSE, and coverage of the 90% intervals."""
        errors = compare_with_truth(
            tiledunmix.open_result(self.folder / name), simulated(self.folder, *shape)
        )
        return (
            statistics.fmean(error.angle for error in errors),
            statistics.fmean(error.abundance_rmse**2 for error in errors) ** 0.5,
            statistics.fmean(error.coverage for error in errors),
        )

    def peer(self, loop, thinning: int, rounds: int) -> list[float]:
        """Seconds for the line, from a subset in memory, with the true spectra and no output."""
        height, width, bands, endmembers = self.shape
        lines = np.memmap(simulated(self.folder, *self.shape).data, "<f4", "r", shape=(height, bands, width))
        subset = lines[:: max(1, height // PEER_ROWS)].transpose(0, 2, 1).reshape(-1, bands)[::thinning]
        spectra = built_in_materials(endmembers, bands).spectra
        rounds = peer_seconds(loop, spectra, subset.astype(float), self.workers, rounds)
        return [seconds * self.pixels for seconds in rounds]

    def line(self) -> None:
        before = self.peer(nnls_loop, 1, PEER_ROUNDS)
        measured = self.run_first()
        peers = {"scipy nnls loop": before + self.peer(nnls_loop, 1, PEER_ROUNDS)}
        if importlib.util.find_spec("pysptools"):
            peers["pysptools FCLS"] = self.peer(fcls_loop, 15, 1)
        settings = tiledunmix.open_result(self.folder / "seed-0").attrs["settings"]
        print("{} x {} x {} float32 BIL, {} endmembers".format(*self.shape), f"on {self.workers} workers")
        print(f"whole command: {measured.seconds:.1f} s ({measured.stage_times()})")
        print(f"{settings['burn_in']} + {settings['sweeps']} sweeps, converged: {measured.converged}")
        print(f"peak memory of all processes, mapped file pages aside: {measured.peak_bytes / 1e9:.2f} GB")
        print(f"result: {bytes_in(self.folder / 'seed-0') / 1e9:.2f} GB")
        for name, rounds in peers.items():
            seconds = statistics.median(rounds)
            print(
                f"{name}, in {self.workers} processes: {seconds:.1f} s "
                f"({min(rounds):.1f} to {max(rounds):.1f}); ratio {measured.seconds / seconds:.3f}"
            )
        angle, rmse, coverage = self.errors(self.shape, "seed-0")
        print(
            f"mean angle {angle:.3f} degrees, abundance RMSE {rmse:.4f}, 90% intervals cover {coverage:.1%}"
        )

    def seeds(self) -> None:
        measured = self.run(self.shape, "seed-1", "--seed", 1)
        print(
            f"seed 1: {measured.seconds:.1f} s; {self.apart_from_first('seed-1'):.3f} deviations from seed 0"
        )

    def streamed(self) -> None:
        measured = self.run(self.shape, "coupled", "--coupled-pixels", "all")
        print(f"all pixels coupled: {measured.seconds:.1f} s ({measured.stage_times()})")
        print(f"peak memory {measured.peak_bytes / 1e9:.2f} GB")
        print(f"{self.apart_from_first('coupled'):.3f} deviations from the default")

    def growth(self) -> None:
        columns = ["pixels", "bands", "R", "seconds", *STAGES, "peak GB", "mean angle"]
        print("|", " | ".join(columns), "|\n|" + "---|" * len(columns))
        size, counts = (TINY_LINE[:3], (2, 4)) if self.tiny else ((406, 598, 106), (3, 6, 12))
        seconds = []
        for shape in ((*size, count) for count in counts):
            measured = self.run(shape, "growth")
            seconds.append(measured.seconds)
            times = [measured.seconds, *(measured.stages[stage] for stage in STAGES)]
            cells = [f"{shape[0] * shape[1]:,}", *map(str, shape[2:]), *(f"{value:.1f}" for value in times)]
            cells += [f"{measured.peak_bytes / 1e9:.2f}", f"{self.errors(shape, 'growth')[0]:.2f}"]
            print("|", " | ".join(cells), "|", flush=True)
        print(f"\nR = {counts[-1]} takes {seconds[-1] / seconds[-2]:.2f} x as long as R = {counts[-2]}")


if __name__ == "__main__":
    run_parts(Benchmark, parse_parts(__doc__, PARTS))
