"""Made runs.tar.xz, which every later release must open and resume. Never run it after format 3 is released.

    python -m tests.format_3.make

It holds format 2's two runs, made afresh, and one `--like` a class fit that was merged and calibrated. Beside
them lies a table of powders under intimate mixing, half done and finished.
"""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from tests.format_2 import make as format_2
from tests.powders import powders
from tests.runs import OPTIONS, run, run_until, threaded_client
from tests.workspace.format_1.make import move_input, scene_in
from tiledunmix import label, open_result
from tiledunmix.model.calibration import Calibration
from tiledunmix.postprocessing.derived import derive
from tiledunmix.tiles import sweeps

ARCHIVE = Path(__file__).with_name("runs.tar.xz")
CASES = (*format_2.MODELS, "like")


def options_for(folder):
    if folder.name == "like":
        return dict.fromkeys(OPTIONS) | {"like": folder / "fit", "tile_size": 8}
    return format_2.options_for(folder)


def read_powders(folder):
    """The samples, and the options of their run."""
    samples, pure = (
        pd.read_csv(folder / f"{name}.csv", index_col=0, float_precision="round_trip")
        for name in ("samples", "pure")
    )
    known = {"library": pure, "fix_endmembers": True, "mixing": "intimate", "angles": (50, 10)}
    return samples, dict.fromkeys(OPTIONS) | known | {
        "chains": 1,
        "burn_in": 10,
        "sweeps": 60,
        "tile_size": 4,
    }


def add_powders(folder, client):
    """The table is given in memory, so that no path or date of a file is stored."""
    folder.mkdir()
    powders(40, angles=(50, 10)).spectra.to_csv(folder / "samples.csv")
    powders(1).pure.to_csv(folder / "pure.csv")
    samples, options = read_powders(folder)
    run_until("tiled sweeps", samples, folder / "stopped", client, done=41, checkpoint_seconds=0, **options)
    run(samples, shutil.copytree(folder / "stopped", folder / "finished"), client, **options)
    np.savez(
        folder / "values.npz",
        **{name: each.values for name, each in open_result(folder / "finished").items()},
    )


def main():
    sweeps.PROGRESS_SECONDS = 0
    with tempfile.TemporaryDirectory() as scratch, threaded_client(2) as client:
        kept = Path(scratch, "kept")
        shutil.unpack_archive(format_2.ARCHIVE, kept, filter="data")
        for earlier in [path for path in kept.glob("*/*") if path.is_dir()]:
            shutil.rmtree(earlier)
        for folder in (kept / case for case in CASES):
            stopped, finished, stage, done = folder / "stopped", folder / "finished", "tiled sweeps", 41
            if folder.name == "like":
                merged = label(kept / "classes/finished", {"hard": [2, 3]}, client=client, quiet=True)
                derive(merged, folder / "fit", calibration=Calibration((2.0, 1.0), 0.9, (0.02, 0.02)))
                shutil.copy(kept / "classes/scene.tif", folder)
                stage, done = "stream", 1
            options = options_for(folder)
            run_until(stage, scene_in(folder), stopped, client, done=done, checkpoint_seconds=0, **options)
            run(scene_in(folder), shutil.copytree(stopped, finished), client, **options)
            np.savez(
                folder / "values.npz", **{name: each.values for name, each in open_result(finished).items()}
            )
            move_input(stopped, Path("scene.tif"))
        add_powders(kept / "powders", client)
        for made_again in (*kept.glob("*/*/*.tif"), *kept.glob("*/*/report.html")):
            made_again.unlink()
        shutil.make_archive(str(ARCHIVE.with_name("runs")), "xztar", kept)


if __name__ == "__main__":
    main()
