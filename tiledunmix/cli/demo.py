"""`tiledunmix demo`."""

from pathlib import Path

import click

from tiledunmix.cli.command import Command, say
from tiledunmix.cli.run import unmix_and_summarise
from tiledunmix.errors import InputError

SCENE = "demo_scene.hdr"


@click.command(cls=Command)
@click.argument(
    "directory", metavar="[DIR]", default="tiledunmix-demo", type=click.Path(file_okay=False, path_type=Path)
)
def demo(directory: Path) -> None:
    """Simulate a scene, unmix it, and print the errors against the truth.

    Needs no download. Everything goes in DIR [tiledunmix-demo], which must be new, empty, or an earlier demo.
    """
    from tiledunmix.cli.summary import table
    from tiledunmix.results.stored import open_result
    from tiledunmix.simulation import Recipe, SceneFiles, built_in_materials, write_scene
    from tiledunmix.simulation.comparison import compare_with_truth

    files, output = SceneFiles.named(directory / SCENE), directory / "result"
    if directory.exists() and any(directory.iterdir()) and not files.truth.exists():
        raise InputError(f"{directory} holds other files. Give the demo a new or empty directory.")
    recipe = Recipe(height=120, width=200, rotation=20, margin=0.1)
    write_scene(files.scene, recipe, built_in_materials(4), overwrite=True)
    click.echo(f"Simulated {files.scene} at {recipe.snr:g} dB. Its truth only names what is found.", err=True)

    unmix_and_summarise(
        [str(files.scene)], str(output), False, name_from=str(files.endmembers), overwrite=True
    )

    rows = [
        (error.name, f"{error.angle:.2f}", f"{error.abundance_rmse:.4f}", f"{error.coverage:.1%}")
        for error in compare_with_truth(open_result(output), files)
    ]
    headings = ("material", "angle (degrees)", "abundance RMSE", "inside the 90% interval")
    say("", "Errors against the truth:", *table(headings, rows))
