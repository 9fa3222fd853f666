"""Memory as a budget: the estimates of `info` beside real runs, whose tiles are held or spilled.

    python benchmarks/memory.py [FOLDER]

The scene has 3.9 million pixels, all coupled, of 24 bands and 6 materials.
"""

import argparse
from pathlib import Path

from flight_line_measure import bytes_in, load_kernels, measure_run, parse_parts, run_parts, simulated

from tiledunmix.pipeline.sizing import estimate
from tiledunmix.readers import open_scene
from tiledunmix.settings import Settings, flag

PARTS = {"held": "with the default limit", "spilled": "with a limit that leaves most tiles in the work store"}
QUICK_FIT = {"n_endmembers": 6, "model": "scaled", "start": "nfindr", "chains": 1, "sample_size": 500}


class Benchmark:
    def __init__(self, folder: Path, arguments: argparse.Namespace) -> None:
        self.shape = (40, 40) if arguments.tiny else (6500, 598)
        self.scene, self.output = simulated(folder, *self.shape, 24, 6).scene, folder / "memory"
        # A checkpoint after the last sweep, as a long run would have had before it.
        self.options = QUICK_FIT | {"workers": arguments.workers, "burn_in": 4, "sweeps": 20}
        self.options |= {"checkpoint_seconds": 1000, "coupled_pixels": "all"}
        if not arguments.tiny:
            load_kernels(folder)

    def held(self) -> None:
        self.compare_with_estimate(self.options)

    def spilled(self) -> None:
        self.compare_with_estimate(self.options | {"memory_limit": "500MB"})

    def compare_with_estimate(self, options: dict[str, object]) -> None:
        settings = Settings.from_options(**options)
        expected = estimate(open_scene(self.scene, settings.reading), settings)
        words = (word for name, value in options.items() for word in (flag(name), value))
        run = measure_run(self.scene, self.output, *words)
        print(f"{run.seconds:.1f} s ({run.stage_times()}); {expected['spilled_bytes'] / 1e9:.2f} GB spill")
        print(f"{'GB':24}estimated  measured")
        for name, key, measured in (
            ("memory of all processes", "memory_bytes", run.peak_bytes),
            ("disk at the peak", "disk_bytes", run.peak_disk_bytes),
            ("disk of the result", "result_bytes", bytes_in(self.output)),
        ):
            print(f"{name:24}{expected[key] / 1e9:9.2f}{measured / 1e9:10.2f}")


if __name__ == "__main__":
    run_parts(Benchmark, parse_parts(__doc__, PARTS))
