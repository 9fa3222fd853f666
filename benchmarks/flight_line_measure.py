"""What the benchmarks share: scenes, timing a whole command, and the least-squares peers."""

import argparse
import os
import platform
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil
from scipy.optimize import nnls
from threadpoolctl import threadpool_limits

import tiledunmix
from tiledunmix.model.angles import match
from tiledunmix.model.catalogue import precompilations
from tiledunmix.model.options import CLASS_MODEL
from tiledunmix.simulation import Recipe, SceneFiles, built_in_materials, write_scene

POLL_SECONDS = 0.2
# With these a run is over in a moment, and means nothing.
TINY_FIT = ("--start", "nfindr", "--chains", 1, "--sample-size", 100, "--burn-in", 2, "--sweeps", 4)


@dataclass(frozen=True)
class Measurement:
    seconds: float  # from the command's start to its exit
    peak_bytes: int  # all processes together, mapped file pages aside
    stages: dict[str, float]
    converged: bool
    peak_disk_bytes: int  # the most by which the disk's free room fell

    def stage_times(self) -> str:
        rest = self.seconds - sum(self.stages.values())
        return ", ".join(f"{name} {seconds:.1f}" for name, seconds in (*self.stages.items(), ("other", rest)))


def parse_parts(description: str, parts: dict[str, str]) -> argparse.Namespace:
    """`parts` holds the names of the chosen ones, or of all."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, nargs="?", help="keeps the simulated scenes between runs")
    parser.add_argument("--tiny", action="store_true", help="a quick check that all of this runs")
    parser.add_argument("--workers", type=int, default=2, help="default %(default)s")
    for part, text in parts.items():
        parser.add_argument(f"--{part}", action="store_true", help=text)
    arguments = parser.parse_args()
    arguments.parts = [part for part in parts if getattr(arguments, part)] or list(parts)
    return arguments


def run_parts(kind: type, arguments: argparse.Namespace) -> None:
    """Each part is a method of `kind`, which is made from a folder and the arguments."""
    print(
        f"tiledunmix {tiledunmix.__version__}, Python {platform.python_version()}, {platform.machine()}, "
        f"{psutil.cpu_count()} cores, {psutil.virtual_memory().total / 2**30:.0f} GiB"
    )
    with _folder(arguments.folder) as folder:
        benchmark = kind(folder, arguments)
        for part in arguments.parts:
            print(f"\n## {part}\n", flush=True)
            getattr(benchmark, part)()


@contextmanager
def _folder(given: Path | None) -> Iterator[Path]:
    if given:
        given.mkdir(parents=True, exist_ok=True)
        yield given.resolve()
    else:
        with tempfile.TemporaryDirectory() as folder:
            yield Path(folder)


def simulated(folder: Path, height: int, width: int, bands: int, endmembers: int) -> SceneFiles:
    """Sparse abundances, varying brightness and 35 dB; written once."""
    path = folder / f"line-{height}x{width}x{bands}-{endmembers}.hdr"
    files = SceneFiles.named(path)
    if not all(file.exists() for file in files.paths):
        recipe = Recipe(height, width, abundances="sparse", brightness_sd=0.1, snr=35)
        write_scene(path, recipe, built_in_materials(endmembers, bands), overwrite=True)
    return files


def repeated(files: SceneFiles, times: int) -> SceneFiles:
    """A scene several times over, which is much quicker to make than a longer one."""
    longer = SceneFiles.named(files.scene.with_name(f"{times}-times-{files.scene.name}"))
    if not longer.scene.exists():
        with longer.data.open("wb") as target:
            for _ in range(times):
                with files.data.open("rb") as source:
                    shutil.copyfileobj(source, target)
        lines = re.compile(r"(?m)^lines *= *(\d+)")
        longer.scene.write_text(
            lines.sub(lambda rows: f"lines = {int(rows[1]) * times}", files.scene.read_text())
        )
    return longer


def read_through(path: Path) -> None:
    """Into the page cache."""
    with path.open("rb", buffering=0) as file:
        while file.read(2**24):
            pass


def load_kernels(folder: Path) -> None:
    """So that no timed run compiles."""
    measure_run(simulated(folder, 20, 20, 24, 3).scene, folder / "warm-up", "-n", 3, *TINY_FIT)
    for part in precompilations(CLASS_MODEL):
        part.call()


def measure_run(scene: Path, output: Path, *options: object) -> Measurement:
    shutil.rmtree(output, ignore_errors=True)
    seconds, peak, disk = measure_command(output.parent, "run", scene, "-o", output, *options)
    recorded = tiledunmix.open_result(output).attrs
    return Measurement(seconds, peak, recorded["timings"], recorded["converged"], disk)


def measure_command(folder: Path, *words: object, **environment: object) -> tuple[float, int, int]:
    """Seconds, peak memory, and the peak use of the disk that holds `folder`."""
    command = [sys.executable, "-P", "-m", "tiledunmix", *map(str, words)]
    environment = os.environ | {name: str(value) for name, value in environment.items()}
    peak, room = 0, [shutil.disk_usage(folder).free]
    with tempfile.TemporaryFile("w+") as log:
        started = time.perf_counter()
        process = subprocess.Popen(command, stdout=log, stderr=log, env=environment)
        while process.poll() is None:
            peak = max(peak, _private_bytes(process.pid))
            room.append(shutil.disk_usage(folder).free)
            with suppress(subprocess.TimeoutExpired):
                process.wait(POLL_SECONDS)
        seconds = time.perf_counter() - started
        if process.returncode:
            log.seek(0)
            sys.exit(log.read())
    return seconds, peak, room[0] - min(room)


def bytes_in(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def deviations_apart(first: Path, second: Path) -> float:
    """The RMS difference of two results' abundances, over their RMS posterior deviation."""
    one, other = tiledunmix.open_result(first), tiledunmix.open_result(second)
    other = other.isel(endmember=match(other.spectra.values, one.spectra.values))
    squared = (one.abundance.values - other.abundance.values) ** 2
    variance = (one.abundance_sd.values**2 + other.abundance_sd.values**2) / 2
    return float(np.sqrt(np.nanmean(squared, dtype=float) / np.nanmean(variance, dtype=float)))


def _private_bytes(root: int) -> int:
    total = 0
    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(root)
        for process in (parent, *parent.children(recursive=True)):
            with suppress(psutil.NoSuchProcess):
                memory = process.memory_info()
                total += memory.rss - getattr(memory, "shared", 0)
    return total


def nnls_loop(spectra: np.ndarray, pixels: np.ndarray) -> None:
    """`spectra` is (endmember, band) and `pixels` is (pixel, band), already in memory."""
    matrix = np.ascontiguousarray(spectra.T)
    for pixel in pixels:
        nnls(matrix, pixel)


def fcls_loop(spectra: np.ndarray, pixels: np.ndarray) -> None:
    from pysptools.abundance_maps.amaps import FCLS

    FCLS(pixels, spectra)


def peer_seconds(loop, spectra: np.ndarray, pixels: np.ndarray, workers: int, rounds: int) -> list[float]:
    """What a pixel takes, in each round, when so many processes share the pixels perfectly."""
    with ProcessPoolExecutor(workers) as pool:
        timed = [pool.submit(_rates, loop, spectra, pixels, rounds) for _ in range(workers)]
        return list(1 / np.sum([future.result() for future in timed], axis=0))


def _rates(loop, spectra: np.ndarray, pixels: np.ndarray, rounds: int) -> list[float]:
    rates = []
    with threadpool_limits(1):
        loop(spectra, pixels[:10])
        for _ in range(rounds):
            started = time.perf_counter()
            loop(spectra, pixels)
            rates.append(len(pixels) / (time.perf_counter() - started))
    return rates
