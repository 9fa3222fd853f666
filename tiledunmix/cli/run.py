"""`tiledunmix run`."""

import sys
import time
from contextlib import nullcontext
from typing import Any

import click

from tiledunmix.cli import options
from tiledunmix.cli.command import Command, given, say
from tiledunmix.cluster.launching import head_start


@click.command(cls=Command)
@options.inputs_argument
@click.option("-o", "--output", required=True, metavar="DIR", help="The result directory: a path or a URL.")
@click.option("--overwrite", is_flag=True, help="Replace what an earlier run wrote in DIR.")
@options.quiet_option
@options.run_options
def run(inputs: tuple[str, ...], output: str, quiet: bool, **settings: Any) -> None:
    """Unmix a scene, several files as one mosaic, or a table of spectra.

    An INPUT is a file, a URL or a quoted glob. Giving the same command again resumes an unfinished run.
    """
    unmix_and_summarise(list(inputs), output, quiet, **given(settings))


def unmix_and_summarise(inputs: list[str], output: str, quiet: bool, **keywords: Any) -> None:
    # A program that has loaded Dask has no imports to wait for, and may have a client.
    early = not {"scheduler", "scheduler_file"} & keywords.keys() and "distributed" not in sys.modules
    with head_start() if early else nullcontext():
        _unmix_and_summarise(inputs, output, quiet, keywords)


def _unmix_and_summarise(inputs: list[str], output: str, quiet: bool, keywords: dict[str, Any]) -> None:
    started = time.monotonic()
    from tiledunmix.settings import Settings

    settings = Settings.from_options(**keywords)

    from tiledunmix import pipeline
    from tiledunmix.cli.summary import closing_lines
    from tiledunmix.monitor import progress
    from tiledunmix.results.stored import summarise_result

    with progress.display(quiet) as listener:
        pipeline.run(inputs, settings, output, listeners=[listener])
    if not quiet:
        say("", *closing_lines(summarise_result(output), output, time.monotonic() - started))
