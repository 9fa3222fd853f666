"""Commands that derive files from a finished result."""

import click

from tiledunmix.cli.command import Command, say


@click.command(cls=Command)
@click.argument("directory", metavar="DIR")
@click.option("--north-up", is_flag=True, help="Put the maps of a rotated grid on a north-up one, for GIS.")
def export(directory: str, north_up: bool) -> None:
    """Write the COGs (for a table, abundance.csv) and the spectra again from result.zarr."""
    from tiledunmix.results.writers.export import export as write_files
    from tiledunmix.storage import redact

    say(*(redact(str(path)) for path in write_files(directory, north_up)))


@click.command(cls=Command)
@click.argument("directory", metavar="DIR")
def report(directory: str) -> None:
    """Write report.html again from result.zarr."""
    from tiledunmix.results.writers.export import write_report
    from tiledunmix.storage import redact

    say(redact(str(write_report(directory))))
