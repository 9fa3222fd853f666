"""Small runs, whose time goes to starting: the first demo, and Jasper Ridge. The peer is commit dadfbb3.

    python benchmarks/start_up.py [--demo] [--jasper]

Run it in a clone that has that commit. --jasper reads scenes/jasper.hdr under TILEDUNMIX_DATA. With --tiny
there is no peer, and a simulated scene stands in for Jasper Ridge.
"""

import argparse
import compileall
import io
import os
import shutil
import statistics
import subprocess
import tarfile
import tempfile
from pathlib import Path

from flight_line_measure import measure_command, parse_parts, run_parts, simulated

PARTS = {"demo": "`tiledunmix demo` with no compiled kernels", "jasper": "the whole command, with them"}
PEER, ROOT = "dadfbb3", Path(__file__).resolve().parents[1]
ROUNDS = 5


class Benchmark:
    def __init__(self, folder: Path, arguments: argparse.Namespace) -> None:
        self.folder, self.tiny = Path(tempfile.mkdtemp(dir=folder)), arguments.tiny
        self.sources = {"this": ROOT}
        if not self.tiny:
            archive = subprocess.check_output(["git", "-C", ROOT, "archive", PEER, "tiledunmix"])
            self.sources[PEER] = self.folder / PEER
            with tarfile.open(fileobj=io.BytesIO(archive)) as files:
                files.extractall(self.sources[PEER], filter="data")
        for source in self.sources.values():  # As installing does.
            compileall.compile_dir(source / "tiledunmix", quiet=1)

    def seconds(self, name: str, *words: object) -> float:
        shutil.rmtree(self.folder / "out", ignore_errors=True)
        kernels = self.folder / f"kernels-{name}"
        return measure_command(self.folder, *words, PYTHONPATH=self.sources[name], NUMBA_CACHE_DIR=kernels)[0]

    def report(self, seconds: dict[str, float]) -> None:
        print(", ".join(f"{name}: {value:.1f} s" for name, value in seconds.items()))
        if PEER in seconds:
            print(f"{seconds['this'] / seconds[PEER]:.2f} x")

    def demo(self) -> None:
        self.report({name: self.seconds(name, "demo", self.folder / "out") for name in self.sources})

    def jasper(self) -> None:
        if self.tiny:
            scene = simulated(self.folder, 20, 20, 24, 4).scene
        elif "TILEDUNMIX_DATA" in os.environ:
            scene = Path(os.environ["TILEDUNMIX_DATA"], "scenes", "jasper.hdr")
        else:
            print("not measured: TILEDUNMIX_DATA is not set")
            return
        words = "run", scene, "-n", 4, "-o", self.folder / "out"
        # In turns, so that a slow spell of the machine meets both. The median leaves out any compiling.
        rounds = [
            {name: self.seconds(name, *words) for name in self.sources}
            for _ in range(1 if self.tiny else ROUNDS)
        ]
        self.report({name: statistics.median(each[name] for each in rounds) for name in self.sources})


if __name__ == "__main__":
    run_parts(Benchmark, parse_parts(__doc__, PARTS))
