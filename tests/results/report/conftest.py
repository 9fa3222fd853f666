from types import SimpleNamespace

import pytest

from tests.results.writers.runs import HOSTILE_NAMES, QUICK, unmix_here
from tests.systems import WINDOWS
from tiledunmix.simulation import Recipe, built_in_materials, write_scene


@pytest.fixture(scope="session")
def run(tmp_path_factory):
    """A finished run, with reading options, and with markup in its names."""
    folder = tmp_path_factory.mktemp("report")
    recipe = Recipe(40, 50, margin=0.3, rotation=0)
    name = "&lt;img src=x onerror=alert(1)&gt;.tif" if WINDOWS else "<img src=x onerror=alert(1)>.tif"
    scene = write_scene(folder / name, recipe, built_in_materials(3, 60)).scene
    names = [HOSTILE_NAMES[1], *HOSTILE_NAMES[4:6]]
    reading = {"exclude": "1300-1500", "window": "4,0,32,48", "scale": 2}
    unmix_here(scene, folder / "out", QUICK, names, sweeps=300, **reading)
    return SimpleNamespace(scene=scene, output=folder / "out", names=names)
