"""`tiledunmix info`."""

import json
from typing import TYPE_CHECKING, Any

import click

from tiledunmix.cli import options
from tiledunmix.cli.command import Command, given, say
from tiledunmix.errors import InputError

if TYPE_CHECKING:
    from tiledunmix.model.options import ModelOptions


@click.command(cls=Command)
@options.inputs_argument
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@options.run_options
def info(inputs: tuple[str, ...], as_json: bool, **keywords: Any) -> None:
    """Show what run would read and need, or summarise a result.

    Takes run's options for the model, reading and cluster, so that they can be tried here first.
    """
    facts, lines = _about_result(inputs[0]) if _is_result(inputs) else _about_input(inputs, given(keywords))
    if as_json:
        from tiledunmix.results.writers.metadata import plain

        click.echo(json.dumps(plain(facts), indent=2))
    else:
        say(*lines, *(f"Warning: {text}" for text in facts["warnings"]))


def _is_result(inputs: tuple[str, ...]) -> bool:
    """Finished or not. A path that cannot be listed is left for the readers to explain."""
    from tiledunmix import storage
    from tiledunmix.results.stored import STORE
    from tiledunmix.workspace import store

    try:
        names = set(storage.names_in(inputs[0])) if len(inputs) == 1 else set()
    except (OSError, ValueError):
        return False
    return bool(names & {STORE, store.NAME}) or names >= {"abundance", "abundance_sd", "spectra"}


def _about_result(directory: str) -> tuple[dict[str, Any], list[str]]:
    from tiledunmix.cli.summary import result_lines
    from tiledunmix.results.stored import summarise_result

    summary = summarise_result(directory)
    source = _named(summary["reading"]["inputs"])
    return summary, [
        f"Result of tiledunmix {summary['tiledunmix_version']} on {source}, with seed {summary['seed']}.",
        f"Maps of {summary['height']:,} rows and {summary['width']:,} columns: {', '.join(summary['maps'])}.",
        *result_lines(summary),
    ]


def _about_input(inputs: tuple[str, ...], keywords: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    from tiledunmix.pipeline.known_spectra import Libraries
    from tiledunmix.pipeline.like import Like
    from tiledunmix.pipeline.reflectance import check_reflectance
    from tiledunmix.pipeline.sizing import estimate
    from tiledunmix.readers import open_scene
    from tiledunmix.settings import Settings

    settings = Settings.from_options(**keywords)
    like = None if settings.like is None else Like.of(settings.like)
    scene = open_scene(list(inputs), settings.reading, wanted=like.bands.wanted if like else None)
    libraries = Libraries(scene, settings)
    facts: dict[str, Any] = {**scene.describe(), "estimate": None}
    lines = [_named(facts["inputs"]), *(f"  {sentence}" for sentence in facts["decisions"])]
    try:
        facts["estimate"] = estimate(
            scene, settings, len(like.stored.fit.names if like else libraries.classes)
        )
    except InputError as refusal:  # The decisions above are what explains it.
        facts["warnings"] = [*facts["warnings"], f"A run would be refused. {refusal}"]
        return facts, lines
    if like or settings.library or settings.model_options().angles:
        sample = scene.sample(settings.model_options().pixels_wanted, settings.seed)
        known, notes = libraries.model_options(sample.values)
        lines += check_reflectance(scene, sample.values, known)
    if settings.library:
        facts["library"], heading = _about_library(known)
        facts["library"]["notes"] = notes
        lines += [heading, *(f"  {note}" for note in notes)]
    if like:
        facts["like"] = {"names": like.stored.fit.names, "notes": like.band_map(scene, sample.values)[1]}
        lines += [
            f"Endmembers: {'; '.join(like.stored.fit.names)}",
            *(f"  {note}" for note in facts["like"]["notes"]),
        ]
    if settings.name_from:
        facts["name_from"] = {"notes": libraries.naming_notes}
        lines += ["Library for names:", *(f"  {note}" for note in libraries.naming_notes)]
    return facts, lines + _estimate_lines(facts["estimate"])


def _about_library(known: "ModelOptions") -> tuple[dict[str, Any], str]:
    if known.classes is None:
        return {"names": known.known_names}, f"Known spectra: {'; '.join(known.known_names)}"
    names, labels = known.classes.names, known.classes.labels.tolist()
    members = [labels.count(label) for label in range(len(names))]
    listed = "; ".join(f"{name} ({count:,})" for name, count in zip(names, members, strict=True))
    return {"names": names, "members": members}, f"Classes, and their members: {listed}"


def _estimate_lines(needs: dict[str, Any]) -> list[str]:
    from dask.utils import format_bytes

    assumed = " (assumed; set it with -n)" if needs["endmembers_assumed"] else ""
    size = {part: format_bytes(needs[f"{part}_bytes"]) for part in ("memory", "spilled", "disk", "result")}
    return [
        f"Estimates for {needs['endmembers']} endmembers{assumed}:",
        f"  Valid pixels: {needs['valid_pixels']:,}. Tiles: {needs['tiles']:,}. Workers: {needs['workers']}.",
        f"  Memory: {size['memory']} in all processes"
        + (f"; {size['spilled']} of tiles stay on disk." if needs["spilled_bytes"] else "."),
        f"  Disk: {size['disk']} at the peak, {size['result']} kept.",
    ]


def _named(inputs: list[str]) -> str:
    return inputs[0] if len(inputs) == 1 else f"{len(inputs):,} inputs"
