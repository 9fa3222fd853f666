"""Made runs.tar.xz, which every later release must open and resume. Never run it after format 2 is released.

    python -m tests.format_2.make

For class fractions and for the varied model, the archive holds a scene, a run with streamed tiles that was
stopped among its kept sweeps, and that run once it had resumed.
"""

import shutil
import tempfile
from pathlib import Path

import numpy as np

from tests.model.classes.small import labelled_scene, write_cube, write_library
from tests.runs import run, run_until, threaded_client
from tests.workspace.format_1.make import move_input, scene_in
from tiledunmix import open_result
from tiledunmix.simulation import Recipe, built_in_materials, write_scene
from tiledunmix.tiles import sweeps

ARCHIVE = Path(__file__).with_name("runs.tar.xz")
MODELS = ("classes", "varied")


def options_for(folder):
    shared = {
        "chains": 1,
        "sample_size": 100,
        "burn_in": 15,
        "sweeps": 55,
        "tile_size": 8,
        "coupled_pixels": 100,
    }
    if folder.name == "varied":
        return shared | {"n_endmembers": 3, "model": "varied", "start": None}
    classes = {"library": folder / "library.csv", "classes": "cover"}
    return shared | classes | {"n_endmembers": None, "model": None, "start": None}


def main():
    sweeps.PROGRESS_SECONDS = 0
    with tempfile.TemporaryDirectory() as scratch, threaded_client(2) as client:
        kept = Path(scratch, "kept")
        for model in MODELS:
            (kept / model).mkdir(parents=True)
        scene = labelled_scene((3, 2, 1), (12, 16), 24)
        write_cube(kept / "classes/scene.tif", scene.cube, scene.wavelength)
        write_library(kept / "classes/library.csv", scene)
        varied = write_scene(
            Path(scratch, "scene.tif"), Recipe(12, 16, variation=2), built_in_materials(3, 24)
        )
        shutil.copy(varied.scene, kept / "varied")
        for folder in (kept / model for model in MODELS):
            options, stopped, finished = options_for(folder), folder / "stopped", folder / "finished"
            run_until(
                "tiled sweeps", scene_in(folder), stopped, client, done=41, checkpoint_seconds=0, **options
            )
            run(scene_in(folder), shutil.copytree(stopped, finished), client, **options)
            result = open_result(finished)
            np.savez(folder / "values.npz", **{name: result[name].values for name in result.data_vars})
            move_input(stopped, "scene.tif")
            for made_again in (*finished.glob("*.tif"), finished / "report.html"):
                made_again.unlink()
        shutil.make_archive(str(ARCHIVE.with_name("runs")), "xztar", kept)


if __name__ == "__main__":
    main()
