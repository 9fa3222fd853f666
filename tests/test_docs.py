"""The manual's commands run, its links lead somewhere, and its reference is complete."""

import re
import shlex
import shutil
from pathlib import Path

import click
import numpy as np
import pytest
import rasterio
import shapely
from matplotlib import pyplot

import tiledunmix
from tests.commands import ROOT, invoke
from tests.model.classes.small import labelled_scene, write_library
from tests.powders import powders
from tests.readers.builders import UTM
from tests.readers.features import write_features
from tests.readers.multispectral import (
    DRONE,
    LANDSAT_8,
    OLI,
    ground,
    landsat_counts,
    write_landsat,
    write_named,
    write_safe,
)
from tiledunmix.cli import main
from tiledunmix.cli.command import given
from tiledunmix.settings import Settings
from tiledunmix.simulation import Recipe, built_in_materials, write_scene

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
NEEDS_MORE_THAN_FILES = re.compile(r"--scheduler|\w://|\$")

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def steps(page):
    """The page's Python blocks as text and its tiledunmix commands as words, in order."""
    for language, block in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "python":
            yield block
        elif language == "sh":
            lines = block.replace("\\\n", " ").splitlines()
            yield from (shlex.split(line, comments=True) for line in lines if line.startswith("tiledunmix "))


@pytest.fixture(scope="module")
def readers_files(tmp_path_factory, current_client):
    """The files that the manual supposes its reader to have."""
    folder = tmp_path_factory.mktemp("manual")
    for name, seed in {"line": 0, "scene": 0, "next": 1}.items():
        files = write_scene(folder / f"{name}.hdr", Recipe(40, 40, seed=seed), built_in_materials(3, 100))
    shutil.copy(files.endmembers, folder / "library.csv")
    write_library(folder / "labelled.csv", labelled_scene(bands=100))
    with (
        rasterio.open(files.brightness) as model,
        rasterio.open(folder / "clouds.tif", "w", **model.profile) as mask,
    ):
        mask.write(np.tri(40, k=-30, dtype=np.float32), 1)
    for number in range(2):
        recipe = Recipe(20, 40, seed=number)
        tile = write_scene(folder / "tiles" / f"{number}.tif", recipe, built_in_materials(3, 100))
        with rasterio.open(tile.scene, "r+") as raster:
            raster.transform = recipe.transform @ rasterio.Affine.translation(0, 20 * number)
    write_landsat(folder / LANDSAT_8)
    write_safe(folder)
    write_named(folder / "export.tif", landsat_counts(OLI), [f"SR_{name}" for name in OLI])
    for number, bands in enumerate((DRONE, dict(sorted(DRONE.items())))):
        write_named(
            folder / f"flight{number}.tif", ground(bands), bands, UTM @ UTM.translation(18 * number, 0)
        )
    made = powders(8, weights=(3, 1.5, 1))
    tables = {
        "samples": made.spectra[:6],
        "unknown": made.spectra[6:],
        "pure": made.pure,
        "weighed": made.mass[:5],
    }
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv")
    invoke("run", folder / "line.hdr", "-o", folder / "out", "-n", 3)
    result = tiledunmix.open_result(folder / "out")
    plots = result.abundance[:, ::5, ::5].stack(plot=("y", "x")).T.to_pandas()
    plots.to_csv(folder / "plots.csv")
    write_features(folder / "districts.gpkg", [shapely.box(*result.rio.bounds())], result.rio.crs.to_wkt())
    return folder


@pytest.mark.slow
@each_page
def test_what_a_page_shows_runs(page, readers_files, current_client, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(readers_files, tmp_path / "reader"))
    pyplot.switch_backend("agg")
    namespace = {"tiledunmix": tiledunmix, "client": current_client}
    for step in steps(page):
        if NEEDS_MORE_THAN_FILES.search(str(step)):
            continue
        # A page may show several runs into one directory, as alternatives.
        if isinstance(step, list):
            invoke(*step[1:], *["--overwrite"] * (step[1] == "run"))
        else:
            for output in re.findall(r'output="(\w+)"', step):
                shutil.rmtree(output, ignore_errors=True)
            exec(step, namespace)
    pyplot.close("all")


@each_page
def test_what_a_page_shows_is_well_formed(page):
    for step in steps(page):
        if isinstance(step, str):
            compile(step, page.name, "exec")
            continue
        options = main.commands[step[1]].make_context(step[1], step[2:]).params
        if step[1] == "run":
            own = ("inputs", "output", "quiet", "debug")
            Settings.from_options(**given({name: options[name] for name in options if name not in own}))


@each_page
def test_links_lead_to_files_and_headings(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for file, heading in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", prose):
        target = page.parent / Path(file or page.name)
        assert target.exists(), file
        if heading:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_reference_lists_every_option_and_public_name_and_no_other_option():
    reference = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    options = {
        name
        for command in main.commands.values()
        for parameter in command.get_params(click.Context(command))
        for name in parameter.opts
        if name.startswith("--")
    }
    assert set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", reference)) == options
    assert [name for name in tiledunmix.__all__ if f"| `{name}" not in reference] == []


def test_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"({page.relative_to(ROOT).as_posix()})" not in readme] == []
