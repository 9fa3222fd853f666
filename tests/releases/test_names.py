"""What the releases' reference pages list is supported for good. Never take a name out of this file."""

import inspect
import tomllib
from urllib.parse import urljoin
from urllib.request import urlopen

import pytest

import tiledunmix
from tests.commands import ROOT, wait_until
from tiledunmix.cli import main
from tiledunmix.monitor import dashboard
from tiledunmix.readers import ReadOptions
from tiledunmix.settings import Settings
from tiledunmix.simulation import built_in_materials

READING = "--nodata --scale --exclude --mask --window --variable"
SETTINGS = f"""--model --subspace --start --library --select --library-sd --fix-endmembers --name-from
    {READING} --seed --chains --sample-size --burn-in --sweeps --tile-size --workers --memory-limit
    --dashboard-port --scheduler --scheduler-file --checkpoint-seconds --classes --coupled-pixels"""
COMMANDS = {
    "run": f"-o --output --overwrite -q --quiet -n --endmembers {SETTINGS}",
    "info": f"--json -n --endmembers {SETTINGS}",
    "demo": "",
    "simulate": """--overwrite --quiet --height --width --bands --rotation --margin -n --endmembers --library
        --select --abundances --concentration --max-abundance --brightness-sd --shading --snr --seed
        --variation --rare --rare-share""",
    "export": "--north-up",
    "report": "",
}
CHOICES = {"model": "auto paper scaled varied", "subspace": "pca mnf hysime", "start": "auto nfindr vca"}
# The arguments that may be given by position or by name, in their order.
FUNCTIONS = {
    "unmix": "cube n_endmembers",
    "open_cube": "inputs",
    "open_result": "directory group",
    "pixel_posterior": "result cube pixels draws",
}
FIGURES = "maps shares spectra simplex endmember_count traces pixel members"
MATERIALS = """grass, soil, concrete, roof tile, blue paint, dry grass, water, kaolinite, snow, olivine,
    gypsum, pyroxene, metal roof, plastic, chlorite, jarosite"""


def keywords(flags):
    return dict.fromkeys(flag.removeprefix("--").replace("-", "_") for flag in flags.split())


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_keeps_its_options(name):
    present = {flag for parameter in main.commands[name].params for flag in parameter.opts}
    assert {"--debug", *COMMANDS[name].split()} - present == set()


def test_options_keep_their_values():
    for name, values in CHOICES.items():
        for value in values.split():
            assert getattr(Settings.from_options(**{name: value}), name) == value
    for value in ("sparse", "dirichlet"):
        with main.commands["simulate"].make_context("simulate", ["a.tif", "--abundances", value]) as context:
            assert value in context.params.values()
    assert list(built_in_materials(16, 30).names) == [name.strip() for name in MATERIALS.split(",")]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_function_keeps_its_arguments(name):
    signature, arguments = inspect.signature(getattr(tiledunmix, name)), FUNCTIONS[name].split()
    assert signature.bind(*arguments).arguments == {argument: argument for argument in arguments}


def test_options_stay_keywords():
    named = keywords(f"{SETTINGS} --output --client --overwrite --quiet")
    assert named.keys() - inspect.signature(tiledunmix.unmix).parameters.keys() == set()
    assert keywords(READING).keys() - inspect.signature(ReadOptions).parameters.keys() == set()


def test_the_dashboard_keeps_its_routes(two_workers):
    def is_installed(dask_scheduler):
        return "tiledunmix" in dask_scheduler.handlers

    with dashboard.attach(two_workers, "names"):
        wait_until(lambda: two_workers.run_on_scheduler(is_installed), "the page is installed", 30)
        for route in ("/tiledunmix", "/dask/tiledunmix.json"):
            with urlopen(urljoin(two_workers.dashboard_link, route)) as response:
                assert response.status == 200 and response.read()


def test_the_other_names_stay():
    assert "mask" in inspect.signature(tiledunmix.pixel_posterior).parameters
    assert issubclass(tiledunmix.InputError, ValueError) and issubclass(tiledunmix.RunError, RuntimeError)
    assert issubclass(tiledunmix.UnmixingWarning, Warning) and isinstance(tiledunmix.__version__, str)
    assert all(callable(getattr(tiledunmix.figures, name)) for name in FIGURES.split())
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert {"s3", "slurm", "test", "dev", "bench"} <= project["optional-dependencies"].keys()
    assert "tiledunmix" in project["scripts"]
