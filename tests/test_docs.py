"""The manual's commands run, its links lead somewhere, and its reference is complete."""

import re
import shlex
import shutil
import sys
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path

import click
import numpy as np
import pytest
import rasterio
import shapely
from matplotlib import pyplot

import tiledunmix
from tests.commands import ROOT, invoke, succeed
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
from tiledunmix.viewer.server import HOST, serving
from tiledunmix.viewer.subject import Subject

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
NEEDS_MORE_THAN_FILES = re.compile(r"--scheduler|\w://|\$")

RUN = "tiledunmix ", "python examples/"
NUMBER = re.compile(r"-?\d+(?:\.\d+)?")

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


class Output(str):
    """Some lines of what the step before prints."""


def steps(page):
    """The page's Python blocks as text, its commands as words, and in the tutorial their output, in order."""
    for language, block in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "python":
            yield block
        elif language == "text" and page.name == "tutorial.md":
            yield Output(block)
        elif language == "sh":
            lines = block.replace("\\\n", " ").splitlines()
            yield from (shlex.split(line, comments=True) for line in lines if line.startswith(RUN))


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
    plots.iloc[:, :1].set_axis(["grass"], axis=1).to_csv(folder / "cover.csv")
    write_features(folder / "districts.gpkg", [shapely.box(*result.rio.bounds())], result.rio.crs.to_wkt())
    return folder


def is_alike(shown, printed):
    """Another processor draws other samples, so a figure may differ by 3%, or in its last digits."""
    if NUMBER.sub("", shown).split() != NUMBER.sub("", printed).split():
        return False
    figures = (np.array(NUMBER.findall(line), float) for line in (shown, printed))
    return np.allclose(*figures, rtol=0.03, atol=0.02)


def take(words):
    """Gives what a command prints."""
    if words[0] == "python":
        return succeed(sys.executable, ROOT / words[1], *words[2:]).stdout
    if words[1] == "view":  # The command itself would wait for Ctrl-C.
        with serving(Subject(words[2]), 0) as port, closing(HTTPConnection(HOST, port)) as connection:
            connection.request("GET", "/")
            assert connection.getresponse().status == 200
        return ""
    # A page may show several runs into one directory, as alternatives.
    return invoke(*words[1:], *["--overwrite"] * (words[1] == "run")).stdout


@pytest.mark.slow
@each_page
def test_what_a_page_shows_runs(page, readers_files, current_client, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(shutil.copytree(readers_files, tmp_path / "reader"))
    pyplot.switch_backend("agg")
    namespace, printed = {"tiledunmix": tiledunmix, "client": current_client}, ""
    for step in steps(page):
        if isinstance(step, Output):
            for shown in step.splitlines():
                assert any(is_alike(shown, line) for line in printed.splitlines()), f"{shown}\n{printed}"
        elif NEEDS_MORE_THAN_FILES.search(str(step)):
            continue
        elif isinstance(step, list):
            printed = take(step)
        else:
            for output in re.findall(r'output="(\w+)"', step):
                shutil.rmtree(output, ignore_errors=True)
            exec(step, namespace)
            printed = capsys.readouterr().out
    pyplot.close("all")


@each_page
def test_what_a_page_shows_is_well_formed(page):
    for step in steps(page):
        if isinstance(step, Output):
            continue
        if isinstance(step, str):
            compile(step, page.name, "exec")
        elif step[0] == "python":
            assert (ROOT / step[1]).exists()
        else:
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
