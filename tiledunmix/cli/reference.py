"""Commands that hold a result against the ground: `totals`, `validate` and `calibrate`."""

import json
from typing import Any

import click

from tiledunmix.cli.command import Command, say

_REFERENCE = "True fractions: points, polygons, a table or a raster."


@click.command(cls=Command)
@click.argument("directory", metavar="DIR")
@click.option("--zones", metavar="FILE", help="Polygons in any CRS. The default is the whole map.")
@click.option("--reference", metavar="FILE", help=f"{_REFERENCE} Plots at random places correct the bias.")
@click.option("-o", "--output", metavar="FILE", help="Write the table as .csv or .gpkg.")
def totals(directory: str, zones: str | None, reference: str | None, output: str | None) -> None:
    """Give each material's share and hectares, with 90% intervals."""
    from tiledunmix.monitor import progress
    from tiledunmix.postprocessing.totals_file import check_destination, write_totals
    from tiledunmix.postprocessing.zone_totals import add_up
    from tiledunmix.storage import redact

    if output is not None:
        check_destination(output, zones, reference)
    with progress.display() as listener:
        found = add_up(directory, zones, reference, listener)
    if output is None:
        say(_as_text(found.table, pixels=1, area_ha=_decimals(found.table.area_ha_upper.max())))
    else:
        write_totals(output, found)
        say(redact(output))


@click.command(cls=Command)
@click.argument("directory", metavar="DIR")
@click.option("--reference", required=True, metavar="FILE", help=_REFERENCE)
@click.option("--json", "as_json", is_flag=True, help="Give the figures to a script.")
def validate(directory: str, reference: str, as_json: bool) -> None:
    """Check a result against reference data, and add that to its report."""
    from tiledunmix.monitor import progress
    from tiledunmix.postprocessing.validation import check, table_of
    from tiledunmix.results.report.validation import validation_sentence
    from tiledunmix.results.writers.export import write_report
    from tiledunmix.storage import redact

    with progress.display() as listener:
        record = check(directory, reference, listener)
    if as_json:
        click.echo(json.dumps({key: value for key, value in record.items() if key != "plots"}, indent=2))
    else:
        left_out = f"Outside the map: {record['outside']:,}. On no data: {record['no_data']:,}."
        say(_as_text(table_of(record).reset_index()), "", validation_sentence(record), left_out)
    report = write_report(directory, record)
    if not as_json:
        say(f"Report: {redact(report)}")


@click.command(cls=Command)
@click.argument("directory", metavar="DIR")
@click.option("--reference", required=True, metavar="FILE", help=_REFERENCE)
@click.option("-o", "--output", required=True, metavar="OUT", help="The directory of the new result.")
@click.option("--overwrite", is_flag=True, help="Replace the result that is in OUT.")
def calibrate(directory: str, reference: str, output: str, overwrite: bool) -> None:
    """Correct a result's fractions and intervals by reference data."""
    from tiledunmix.monitor import progress
    from tiledunmix.postprocessing.calibrating import corrected
    from tiledunmix.results.report.validation import calibration_sentence
    from tiledunmix.storage import redact

    with progress.display() as listener:
        result = corrected(directory, reference, output, overwrite, listener)
    say(str(calibration_sentence(result.attrs)), f"Result: {redact(output)}")


def _decimals(largest: float) -> int:
    """Enough for four digits, since a scene may be a bench or a county."""
    return next((decimals for decimals in range(1, 12) if not largest * 10**decimals < 1000), 12)


def _as_text(table: Any, **decimals: int) -> str:
    """Its figures to three decimals, or to those given for the columns that start so."""

    def written(title: str) -> Any:
        places = next((count for start, count in decimals.items() if title.startswith(start)), 3)
        return lambda value: f"{value:.{places}f}"

    own = [title for title in {*table.columns[:10], table.columns[-1]} if table[title].dtype.kind == "f"]
    formatters = {title: written(title) for title in own}
    return str(table.to_string(index=False, na_rep="", formatters=formatters, float_format="{:.15g}".format))
