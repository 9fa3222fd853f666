"""Memory as a budget: what spilling costs, and the estimates of `info` beside real runs.

    python benchmarks/memory.py spill|estimate|complete [--small]

spill     time per pixel and sweep: 39 million pixels with --memory-limit 1GB, against 3.9 million in memory
estimate  peak memory and disk of the whole command on 3.9 million pixels, against the estimates
complete  the same for the 39 million pixels with --memory-limit 1GB

The scenes have 6 endmembers and 24 bands. They go to TMPDIR, which must be a disk with 25 GB free.
"""

import argparse
import re
import shutil
import tempfile
import threading
from contextlib import suppress
from pathlib import Path

from dask.utils import parse_bytes
from flight_line_measure import measure_run
from scheduling import QUICK_FIT, seconds_per_sweep, simulated_line

from tiledunmix.pipeline.sizing import estimate
from tiledunmix.readers import open_scene
from tiledunmix.settings import Settings, flag
from tiledunmix.simulation import SceneFiles

COLUMNS, WORKERS = 598, 2


def repeated(line: Path, times: int) -> Path:
    """The line several times over, which is much quicker to make than a longer one."""
    longer = SceneFiles.named(line.with_name("longer.hdr"))
    with longer.data.open("wb") as target:
        for _ in range(times):
            with SceneFiles.named(line).data.open("rb") as source:
                shutil.copyfileobj(source, target)
    header = re.sub(r"(?m)^lines *= *(\d+)", lambda rows: f"lines = {int(rows[1]) * times}", line.read_text())
    longer.scene.write_text(header)
    return longer.scene


def bytes_in(folder: Path) -> int:
    total = 0
    for path in folder.rglob("*"):
        with suppress(FileNotFoundError):
            total += path.stat().st_size
    return total


def compare_with_estimate(scene: Path, **limit: str) -> None:
    options = {**QUICK_FIT, "workers": WORKERS, "burn_in": 2, "sweeps": 6, **limit}
    settings = Settings.from_options(**options)
    expected = estimate(open_scene(scene, settings.reading), settings)
    output, sizes, ended = scene.with_name("out"), [0], threading.Event()

    def watch_disk() -> None:
        while not ended.wait(0.5):
            with suppress(FileNotFoundError):
                sizes.append(bytes_in(output))

    threading.Thread(target=watch_disk, daemon=True).start()
    run = measure_run(
        scene, output, *(word for name, value in options.items() for word in (flag(name), value))
    )
    ended.set()
    stages = ", ".join(f"{stage} {seconds:.1f}" for stage, seconds in run.stages.items())
    print(f"completed in {run.seconds:.0f} s ({stages})")
    print(f"{'MB':24}estimated  measured  ratio")
    for name, key, measured in (
        ("memory of all processes", "memory_bytes", run.peak_bytes),
        ("disk at the peak", "disk_bytes", max(sizes)),
        ("disk of the result", "result_bytes", bytes_in(output)),
    ):
        print(f"{name:24}{expected[key] / 1e6:9.0f}{measured / 1e6:10.0f}{expected[key] / measured:7.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=("spill", "estimate", "complete"))
    parser.add_argument("--small", action="store_true", help="a tenth of the pixels, with a limit of 450MB")
    arguments = parser.parse_args()
    rows, limit = (650, "450MB") if arguments.small else (6500, "1GB")
    with tempfile.TemporaryDirectory() as folder:
        line = simulated_line(Path(folder, "line.hdr"), rows, COLUMNS)
        if arguments.part == "estimate":
            compare_with_estimate(line)
        elif arguments.part == "complete":
            compare_with_estimate(repeated(line, 10), memory_limit=limit)
        else:
            held = seconds_per_sweep(line, WORKERS, 15) / (rows * COLUMNS)
            spilled = seconds_per_sweep(repeated(line, 10), WORKERS, 15, parse_bytes(limit)) / (
                10 * rows * COLUMNS
            )
            print(f"wall time per pixel and sweep on {WORKERS} workers")
            print(f"in memory {1e9 * held:.1f} ns, spilled {1e9 * spilled:.1f} ns: {spilled / held:.2f} x")


if __name__ == "__main__":
    main()
