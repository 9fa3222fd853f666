"""`tiledunmix simulate`."""

from typing import Any

import click

from tiledunmix.cli.command import Command, given, option_group, say
from tiledunmix.cli.options import choice, flag, quiet_option, value
from tiledunmix.errors import InputError


@click.command(cls=Command)
@click.argument("file")
@click.option("--overwrite", is_flag=True, help="Replace files of the same names.")
@quiet_option
@option_group(
    "Size and grid",
    ("--height", value("N", int, "Rows [120].")),
    ("--width", value("N", int, "Columns [160].")),
    ("--bands", value("N", click.IntRange(3, 4096), "Bands, evenly spaced from 400 to 2500 nm [200].")),
    ("--rotation", value("DEGREES", float, "Turn the grid anticlockwise [0].")),
    ("--margin", value("SHARE", float, "Share of each row that is nodata, as beside a flight line [0].")),
)
@option_group(
    "Materials",
    ("-n --endmembers", value("N", click.IntRange(2, 16), "Number of materials [4].")),
    ("--library", value("FILE", str, "Draw spectra 8 degrees or more apart from here [built-in spectra].")),
    ("--select", value("NAME", str, "Take this spectrum; repeatable.") | {"multiple": True}),
    ("--variation", value("DEGREES", float, "Each material varies by this much, in smooth patches [0].")),
    ("--rare", value("N", int, "The last N of the materials lie only in small spots [0].")),
    ("--rare-share", value("SHARE", float, "Share of the pixels that hold each rare material [0.002].")),
)
@option_group(
    "Mixing",
    ("--abundances", choice("sparse dirichlet", "Patches with exact zeros, or independent pixels [sparse].")),
    ("--concentration", value("V", float, "Of the Dirichlet distribution [1].")),
    ("--max-abundance", value("V", float, "No Dirichlet pixel is purer than this [1].")),
    ("--brightness-sd", value("V", float, "Deviation of the pixels' illumination about 1 [0.1].")),
    ("--shading", flag("Illumination varies in smooth patches, not from pixel to pixel.")),
    ("--snr", value("DB", float, "Signal power over the power of white noise [35].")),
    ("--seed", value("N", int, "The same options and seed give the same scene [0].")),
)
def simulate(
    file: str,
    overwrite: bool,
    quiet: bool,
    bands: int | None,
    endmembers: int | None,
    library: str | None,
    select: tuple[str, ...],
    **options: Any,
) -> None:
    """Write a georeferenced scene of any size, and its truth.

    FILE is NAME.hdr, for float32 ENVI in BIL order, or NAME.tif. The truth goes in the folder NAME_truth.
    """
    from tiledunmix.monitor import progress
    from tiledunmix.readers.library import read_library
    from tiledunmix.simulation import Recipe, built_in_materials, write_scene
    from tiledunmix.simulation.picking import library_materials
    from tiledunmix.simulation.recipe import DEFAULT_BANDS, DEFAULT_ENDMEMBERS

    recipe = Recipe(**given(options))
    if select and endmembers not in (None, len(select)):
        raise InputError(
            f"--select names {len(select)} materials and -n asks for {endmembers}. Leave out -n."
        )
    count = endmembers or DEFAULT_ENDMEMBERS
    if library:
        materials = library_materials(
            read_library(library, select), None if select else count, bands, recipe.seed
        )
    else:
        materials = built_in_materials(count, bands or DEFAULT_BANDS, select)
    with progress.display(quiet) as listener:
        files = write_scene(file, recipe, materials, overwrite, listener)
    if not quiet:
        size = f"{recipe.height:,} rows, {recipe.width:,} columns, {materials.spectra.shape[1]:,} bands"
        say(f"Wrote {files.scene}: {size}.", f"The truth is in {files.truth}: {'; '.join(materials.names)}.")
