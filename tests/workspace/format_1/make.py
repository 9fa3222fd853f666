"""Made checkpoint.zip, which every later release must resume. Never run it after format 1 is released.

    python -m tests.workspace.format_1.make

The archive holds a simulated scene, its run stopped after the first kept sweeps, and that run's abundances
once it had resumed.
"""

import os
import shutil
import tempfile
from pathlib import Path

import numpy as np

from tests.runs import run, run_until, threaded_client
from tiledunmix import open_result
from tiledunmix.simulation import Recipe, built_in_materials, write_scene
from tiledunmix.tiles import sweeps
from tiledunmix.workspace.checkpoints import read_plan, write_plan

ARCHIVE = Path(__file__).with_name("checkpoint.zip")
OPTIONS = {
    "n_endmembers": 3,
    "model": "scaled",
    "start": "nfindr",
    "chains": 1,
    "sample_size": 100,
    "burn_in": 10,
    "sweeps": 60,
    "tile_size": 10,
}


def scene_in(folder):
    """A run knows its input by size and time of change, which an archive does not keep."""
    os.utime(folder / "scene.tif", (1e9, 1e9))
    return folder / "scene.tif"


def move_input(output, to):
    """A run also knows its input by its path."""
    work = str(output / "work.zarr")
    plan = read_plan(work)
    (entry,) = plan.identity["scene"]["inputs"]
    plan.identity["scene"]["inputs"] = [f"{to.as_posix()} {entry.split()[-1]}"]
    write_plan(work, plan)


def main():
    sweeps.PROGRESS_SECONDS = 0
    with tempfile.TemporaryDirectory() as scratch, threaded_client(2) as client:
        folder, kept = Path(scratch), Path(scratch, "kept")
        kept.mkdir()
        shutil.copy(
            write_scene(folder / "scene.tif", Recipe(12, 16, margin=0.2), built_in_materials(3, 24)).scene,
            kept,
        )
        run_until(
            "tiled sweeps", scene_in(kept), kept / "out", client, done=41, checkpoint_seconds=0, **OPTIONS
        )
        run(scene_in(kept), shutil.copytree(kept / "out", folder / "out"), client, **OPTIONS)
        result = open_result(folder / "out")
        np.savez(kept / "values.npz", abundance=result.abundance, abundance_sd=result.abundance_sd)
        move_input(kept / "out", "scene.tif")
        shutil.make_archive(str(ARCHIVE.with_suffix("")), "zip", kept)


if __name__ == "__main__":
    main()
