import shutil

import numpy as np
import pytest
import rasterio

from tests.runs import run
from tiledunmix.simulation import Recipe, built_in_materials, write_scene


@pytest.fixture(scope="session")
def line(tmp_path_factory, two_workers):
    """The result of a rotated flight line, `line.tif` beside it, that is long enough for two overviews.

    No endmember explains its pixel (300, 20), and its chunks are no multiple of an overview's cells.
    """
    folder = tmp_path_factory.mktemp("line")
    recipe = Recipe(530, 45, rotation=30, margin=0.2)
    scene = write_scene(folder / "line.tif", recipe, built_in_materials(3, 24)).scene
    with rasterio.open(scene, "r+") as raster:
        odd = np.resize(np.float32([0.05, 0.6]), (24, 1, 1))
        raster.write(odd, window=((300, 301), (20, 21)))
    run(scene, folder / "out", two_workers, tile_size=55)
    return folder / "out"


@pytest.fixture
def line_copy(line, tmp_path):
    return shutil.copytree(line, tmp_path / "out")
