"""`tiledunmix label`."""

import time
from typing import Any

import click

from tiledunmix.cli import options
from tiledunmix.cli.command import Command, given, say


@click.command(cls=Command)
@click.argument("directory", metavar="DIR")
@click.argument("words", nargs=-1, required=True, metavar="NAME=ENDMEMBERS...")
@click.option("-o", "--output", required=True, metavar="OUT", help="The directory of the new result.")
@click.option("--input", "inputs", multiple=True, metavar="INPUT", help="The run's input, if it has moved.")
@click.option("--mask", metavar="FILE", help="The run's mask, if it has moved.")
@click.option("--overwrite", is_flag=True, help="Replace what an earlier run wrote in OUT.")
@options.quiet_option
@options.cluster_options
def label(
    directory: str, words: tuple[str, ...], output: str, inputs: tuple[str, ...], quiet: bool, **keywords: Any
) -> None:
    """Name the endmembers of a result, and merge those that share a name.

    For example, vegetation=2,3 water=1. An endmember is given by its name, or its number from 1; the others
    stay. Merging unmixes the scene again, and the same command resumes it.
    """
    started = time.monotonic()
    from tiledunmix.cli.summary import closing_lines
    from tiledunmix.monitor import progress
    from tiledunmix.postprocessing.labelling import write_labelled
    from tiledunmix.postprocessing.labels import grouping_of, labels_in
    from tiledunmix.results.stored import open_result, summarise_result

    result = open_result(directory)
    names = result.endmember.values.tolist()
    grouping = grouping_of(labels_in(words, names), names, names)
    with progress.display(quiet) as listener:
        write_labelled(result, grouping, output, list(inputs) or None, None, given(keywords), [listener])
    if not quiet:
        say("", *closing_lines(summarise_result(output), output, time.monotonic() - started))
