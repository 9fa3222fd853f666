"""Time a whole `tiledunmix run`, and the least-squares loops it is weighed against."""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil
from scipy.optimize import nnls
from threadpoolctl import threadpool_limits

import tiledunmix

POLL_SECONDS = 0.2


@dataclass(frozen=True)
class Measurement:
    seconds: float  # from the command's start to its exit
    peak_bytes: int  # all processes together, mapped file pages aside
    stages: dict[str, float]
    converged: bool


def measure_run(scene: Path, output: Path, *options: object) -> Measurement:
    command = [sys.executable, "-m", "tiledunmix", "run", scene, "-o", output, "--overwrite", *options]
    peak = 0
    with tempfile.TemporaryFile("w+") as log:
        started = time.perf_counter()
        process = subprocess.Popen(list(map(str, command)), stdout=log, stderr=log)
        while process.poll() is None:
            peak = max(peak, _private_bytes(process.pid))
            with suppress(subprocess.TimeoutExpired):
                process.wait(POLL_SECONDS)
        seconds = time.perf_counter() - started
        if process.returncode:
            log.seek(0)
            sys.exit(log.read())
    recorded = tiledunmix.open_result(output).attrs
    return Measurement(seconds, peak, recorded["timings"], recorded["converged"])


def _private_bytes(root: int) -> int:
    total = 0
    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(root)
        for process in (parent, *parent.children(recursive=True)):
            with suppress(psutil.NoSuchProcess):
                memory = process.memory_info()
                total += memory.rss - getattr(memory, "shared", 0)
    return total


def nnls_seconds_per_pixel(spectra: np.ndarray, pixels: np.ndarray) -> float:
    """`spectra` is (endmember, band) and `pixels` is (pixel, band), already in memory."""
    matrix = np.ascontiguousarray(spectra.T)
    return _best_seconds(lambda: [nnls(matrix, pixel) for pixel in pixels]) / len(pixels)


def fcls_seconds_per_pixel(spectra: np.ndarray, pixels: np.ndarray) -> float:
    from pysptools.abundance_maps.amaps import FCLS

    return _best_seconds(lambda: FCLS(pixels, spectra)) / len(pixels)


def _best_seconds(work, repeats: int = 3) -> float:
    times = []
    with threadpool_limits(1):
        for _ in range(repeats):
            started = time.perf_counter()
            work()
            times.append(time.perf_counter() - started)
    return min(times)
