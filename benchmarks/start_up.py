"""Small runs, whose time goes to starting: the first demo, and real scenes. The peer is the last release.

    python benchmarks/start_up.py [--demo] [--real]

Run it in a clone that has that commit. --real reads scenes under TILEDUNMIX_DATA. With --tiny there is no
peer, and a simulated scene stands in for them.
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

PARTS = {"demo": "`tiledunmix demo` with no compiled kernels", "real": "the whole command, with them"}
PEER, ROOT = "6c7a6b9", Path(__file__).resolve().parents[1]
ROUNDS = 5
REAL = (("jasper", 4), ("jasper", 10), ("hysu_wide", 4), ("hysu_wide", 10))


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

    def real(self) -> None:
        if self.tiny:
            self.in_turns(simulated(self.folder, 20, 20, 24, 4).scene, 4)
        elif "TILEDUNMIX_DATA" in os.environ:
            for name, count in REAL:
                self.in_turns(Path(os.environ["TILEDUNMIX_DATA"], "scenes", f"{name}.hdr"), count)
        else:
            print("not measured: TILEDUNMIX_DATA is not set")

    def in_turns(self, scene: Path, count: int) -> None:
        print(f"{scene.stem}, -n {count}")
        words = "run", scene, "-n", count, "-o", self.folder / "out"
        # A slow spell of the machine then meets both. The median leaves out any compiling.
        rounds = [
            {name: self.seconds(name, *words) for name in self.sources}
            for _ in range(1 if self.tiny else ROUNDS)
        ]
        self.report({name: statistics.median(each[name] for each in rounds) for name in self.sources})


if __name__ == "__main__":
    run_parts(Benchmark, parse_parts(__doc__, PARTS))
