"""Run by the first release, in the folder to fill: each case as a result and as a half-finished run."""

import shutil
import subprocess
import sys
from contextlib import suppress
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
STOPPED_AFTER = 60


class Halt(Exception):
    pass


def halt_midway(event):
    if getattr(event, "stage", None) == "tiled sweeps" and event.done > STOPPED_AFTER:
        raise Halt


def main():
    import numpy as np
    from distributed import Client

    import tiledunmix
    from tiledunmix import pipeline
    from tiledunmix.cluster import sweeps
    from tiledunmix.settings import Settings

    assert tiledunmix.__file__.startswith(sys.prefix), tiledunmix.__file__
    sweeps.PROGRESS_SECONDS = 0
    shape = ["--height", "30", "--width", "30", "--bands", "40", "-n", "3", "--margin", "0.1"]
    local = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=2, threads_per_worker=1, **local) as client:
        for case, (scene, options) in CASES.items():
            if not Path(scene).exists():
                subprocess.run([sys.executable, "-m", "tiledunmix", "simulate", scene, *shape], check=True)
            settings = Settings.from_options(**options, checkpoint_seconds=0)
            with suppress(Halt):
                pipeline.run(scene, settings, f"{case}/half", client, [halt_midway])
            whole = shutil.copytree(f"{case}/half", f"{case}/whole")
            result = tiledunmix.unmix(scene, output=whole, client=client, quiet=True, **options)
            np.savez(f"{case}/values.npz", **{name: array.values for name, array in result.items()})


if __name__ == "__main__":
    main()
