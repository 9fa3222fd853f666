"""`tiledunmix simulate`."""

from typing import Any

import click

from tiledunmix.cli.command import Command, given, option_group, say
from tiledunmix.cli.options import choice, flag, quiet_option, value
from tiledunmix.errors import InputError

NOT_FOR_LANDSCAPES = ("abundances", "concentration", "max_abundance", "variation")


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
    ("--select", value("NAME", str, "Take this spectrum, or class; repeatable.") | {"multiple": True}),
    ("--variation", value("DEGREES", float, "Each material varies by this much, in smooth patches [0].")),
    ("--rare", value("N", int, "The last N of the materials lie only in small spots [0].")),
    ("--rare-share", value("SHARE", float, "Share of the pixels that hold each rare material [0.002].")),
)
@option_group(
    "A landscape of fields",
    ("--classes", value("COLUMN", str, "Lay out the classes that this column of the library gives.")),
    ("--sites", value("COLUMN", str, "Spectra that share a value here are one site [each is its own].")),
    ("--field-size", value("PIXELS", float, "Side of a mean field [6]. Alone, it takes built-in spectra.")),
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
    classes: str | None,
    sites: str | None,
    **options: Any,
) -> None:
    """Write a georeferenced scene of any size, and its truth.

    FILE is NAME.hdr, for float32 ENVI in BIL order, or NAME.tif. The truth goes in the folder NAME_truth.
    With --classes or --field-size the scene is a landscape, whose truth has a library from other sites.
    """
    from tiledunmix.monitor import progress
    from tiledunmix.readers.library import read_library
    from tiledunmix.simulation import Materials, Recipe, built_in_materials, write_scene
    from tiledunmix.simulation.ground import Ground, built_in_ground, library_ground
    from tiledunmix.simulation.picking import library_materials
    from tiledunmix.simulation.recipe import DEFAULT_BANDS, DEFAULT_ENDMEMBERS

    is_landscape = classes is not None or options["field_size"] is not None
    if sites is not None and classes is None:
        raise InputError("--sites divides the classes of a library. Give --library and --classes too.")
    if is_landscape:
        _check_landscape(library, classes, given(options))
    recipe = Recipe(**given(options))
    if select and endmembers not in (None, len(select)):
        raise InputError(
            f"--select names {len(select)} materials and -n asks for {endmembers}. Leave out -n."
        )
    count = endmembers or DEFAULT_ENDMEMBERS
    source: Materials | Ground
    if library and classes is not None:
        source = library_ground(
            read_library(library), classes, recipe, sites=sites, select=select, count=endmembers, bands=bands
        )
    elif library:
        source = library_materials(
            read_library(library, select), None if select else count, bands, recipe.seed
        )
    else:
        materials = built_in_materials(count, bands or DEFAULT_BANDS, select)
        source = built_in_ground(materials, recipe) if is_landscape else materials
    with progress.display(quiet) as listener:
        files = write_scene(file, recipe, source, overwrite, listener)
    if not quiet:
        if isinstance(source, Ground):
            names, bands = tuple(source.scene), len(source.wavelength)
            more = [f"Spectra from other sites are in {files.library}, with their classes under 'cover'."]
        else:
            names, bands, more = source.names, source.spectra.shape[1], []
        size = f"{recipe.height:,} rows, {recipe.width:,} columns, {bands:,} bands"
        say(f"Wrote {files.scene}: {size}.", f"The truth is in {files.truth}: {'; '.join(names)}.", *more)


def _check_landscape(library: str | None, classes: str | None, options: dict[str, Any]) -> None:
    if classes is not None and not library:
        raise InputError(
            "--classes names a column of --library. Give one, or only --field-size for built-in spectra."
        )
    if library and classes is None:
        raise InputError("A landscape from --library needs --classes, the column that holds the labels.")
    for name in NOT_FOR_LANDSCAPES:
        if name in options:
            raise InputError(
                f"--{name.replace('_', '-')} does not apply to a landscape, whose mixtures come from its "
                "fields and whose variation from its sites. Leave it out."
            )
