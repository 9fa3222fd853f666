"""Made result.zip, which every later release must open. Once format 1 is released, never run this again.

The archive holds a result, its simulated input, and a plain copy of its values to compare with.
"""

import shutil
import tempfile
from pathlib import Path

import numpy as np

import tiledunmix
from tiledunmix.simulation import Recipe, built_in_materials, write_scene


def main():
    with tempfile.TemporaryDirectory() as scratch:
        folder, kept = Path(scratch), Path(scratch, "kept")
        kept.mkdir()
        recipe = Recipe(12, 16, rotation=30, margin=0.2)
        scene = write_scene(folder / "scene.tif", recipe, built_in_materials(3, 24)).scene
        # A cube in memory keeps the paths of this machine out of the attributes.
        cube = tiledunmix.open_cube(scene).load()
        options = {"model": "scaled", "chains": 2, "sweeps": 60, "tile_size": 12, "exclude": "1300-1500"}
        result = tiledunmix.unmix(cube, 3, output=folder / "out", workers=1, **options)
        shutil.copytree(folder / "out" / "result.zarr", kept / "result.zarr")
        shutil.copy(scene, kept)
        np.savez(kept / "values.npz", **{str(name): result[name].values for name in result.data_vars})
        shutil.make_archive(str(Path(__file__).with_name("result")), "zip", kept)


if __name__ == "__main__":
    main()
