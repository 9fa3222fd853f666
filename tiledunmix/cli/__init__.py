"""The command line. Commands import what they need when they run, so that `--help` is quick."""

import atexit
import gc

import click

from tiledunmix.cli.demo import demo
from tiledunmix.cli.info import info
from tiledunmix.cli.label import label
from tiledunmix.cli.reference import calibrate, totals, validate
from tiledunmix.cli.results import export, report
from tiledunmix.cli.run import run
from tiledunmix.cli.simulate import simulate
from tiledunmix.cli.view import view
from tiledunmix.version import __version__


@click.group(
    commands=[run, info, view, label, totals, validate, calibrate, demo, simulate, export, report],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    epilog="Start with `tiledunmix demo`. `tiledunmix COMMAND --help` lists a command's options.",
)
@click.version_option(__version__, prog_name="tiledunmix")
def main() -> None:
    """Find the materials in a hyperspectral scene, and each pixel's share of them with its uncertainty."""
    # The libraries make many lasting objects. Searching them for garbage costs a second of each command.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
