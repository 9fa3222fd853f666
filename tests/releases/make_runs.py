"""Run by a release, in the folder to fill: each case as a result and as a half-finished run."""

import shutil
import subprocess
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path

CASES = {
    "defaults": ("line.hdr", {"burn_in": 20, "sweeps": 100, "tile_size": 16}),
    "options": (
        "scene.tif",
        {
            "n_endmembers": 3,
            "model": "paper",
            "library": "scene_truth/endmembers.csv",
            "exclude": "1340-1445",
            "window": "2,2,24,24",
            "nodata": -1,
            "seed": 5,
            "chains": 2,
            "sample_size": 200,
            "burn_in": 20,
            "sweeps": 100,
            "tile_size": 16,
        },
    ),
    "read-otherwise": (
        "granule.nc",
        {"n_endmembers": 3, "library": "field", "select": ["spectrum 1"], "name_from": "names.csv"}
        | {"mask": "flags.nc", "burn_in": 20, "sweeps": 100, "tile_size": 16},
    ),
}
SHORT = {"chains": 1, "sample_size": 100, "burn_in": 20, "sweeps": 100, "tile_size": 8, "coupled_pixels": 150}
CASES |= {
    "classes": ("labelled.tif", SHORT | {"library": "members.csv", "classes": "cover"}),
    "streamed": (
        "tiles/*.tif",
        SHORT | {"n_endmembers": 3, "model": "scaled", "start": "nfindr", "mask": "cloud.tif"},
    ),
    "landsat": (
        "landsat/*_SR_B*.TIF",
        SHORT
        | {"library": "sampled.csv", "fix_endmembers": True, "n_endmembers": 3, "coupled_pixels": "all"},
    ),
}
MADE_BY = {
    1: ("defaults", "options", "read-otherwise"),
    2: ("read-otherwise", "classes", "streamed", "landsat"),
}
STOPPED_AFTER = 60


class Halt(Exception):
    pass


def halt_midway(event):
    if getattr(event, "stage", None) == "tiled sweeps" and event.done > STOPPED_AFTER:
        raise Halt


def main(release):
    import numpy as np
    from distributed import Client

    import tiledunmix
    from tiledunmix import pipeline
    from tiledunmix.settings import Settings

    import_module(f"tiledunmix.{'cluster' if release == 1 else 'tiles'}.sweeps").PROGRESS_SECONDS = 0
    shape = ["--height", "30", "--width", "30", "--bands", "40", "-n", "3", "--margin", "0.1"]
    local = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=2, threads_per_worker=1, **local) as client:
        for case in MADE_BY[release]:
            scene, options = CASES[case]
            if not any(Path().glob(scene)):
                subprocess.run([sys.executable, "-m", "tiledunmix", "simulate", scene, *shape], check=True)
            settings = Settings.from_options(**options, checkpoint_seconds=0)
            with suppress(Halt):
                pipeline.run(scene, settings, f"{case}/half", client, [halt_midway])
            whole = shutil.copytree(f"{case}/half", f"{case}/whole")
            result = tiledunmix.unmix(scene, output=whole, client=client, quiet=True, **options)
            np.savez(f"{case}/values.npz", **{name: array.values for name, array in result.items()})


if __name__ == "__main__":
    main(int(sys.argv[1]))
