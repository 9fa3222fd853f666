"""The options of `run`, most of which `info` takes too. `Settings` checks their values."""

from collections.abc import Callable
from typing import Any

import click

from tiledunmix.cli.command import option_group


def _count(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


def value(metavar: str, kind: object, text: str) -> dict[str, Any]:
    return {"metavar": metavar, "type": kind, "help": text}


def choice(choices: str, text: str) -> dict[str, Any]:
    return {"type": click.Choice(choices.split()), "help": text}


def flag(text: str) -> dict[str, Any]:
    return {"is_flag": True, "help": text}


model_options = option_group(
    "Model",
    ("-n --endmembers n_endmembers", value("N|auto", _count, "Number of materials, 2 to 16 [auto].")),
    (
        "--model",
        choice("auto paper scaled varied", "`scaled` adds brightness and zeros, `varied` variation [auto]."),
    ),
    ("--subspace", choice("pca mnf hysime", "How the signal subspace is found [chosen from the noise].")),
    ("--start", choice("auto nfindr vca", "Where the chains start [auto].")),
    ("--mixing", choice("linear intimate", "`intimate` is for grains, as of powders and regolith [linear].")),
    ("--angles", value("INCIDENCE,EMISSION", str, "In degrees from the normal, for `intimate` [30,0].")),
)

library_options = option_group(
    "Known spectra",
    ("--library", value("FILE", str, "Prior means of endmembers; with --classes, spectra or sites.")),
    (
        "--classes",
        value("COLUMN", str, "Map fractions of the classes that this column of the library gives."),
    ),
    (
        "--select",
        value("NAME", str, "Take this spectrum or class of the library; repeatable.") | {"multiple": True},
    ),
    ("--library-sd", value("V", float, "Relative deviation allowed from a library spectrum [0.05].")),
    ("--fix-endmembers", flag("Hold the library's spectra fixed.")),
    ("--name-from", value("FILE", str, "Name each endmember after its nearest spectrum in this library.")),
    ("--like", value("DIR", str, "Unmix under that result's fit, and learn nothing from this input.")),
)

sampling_options = option_group(
    "Sampling",
    ("--seed", value("N", int, "The same seed and tile size give the same result [0].")),
    ("--chains", value("N", int, "Chains on the subsample [4].")),
    ("--sample-size", value("N", int, "Pixels in the subsample.")),
    ("--burn-in", value("N", int, "Tiled sweeps to discard.")),
    ("--sweeps", value("N", int, "Tiled sweeps to keep.")),
    ("--tile-size", value("N", int, "A tile holds about N x N pixels [256].")),
    ("--coupled-pixels", value("N|all", _count, "Pixels that inform every sweep; the rest are streamed.")),
)

cluster_options = option_group(
    "Cluster",
    ("--workers", value("N", int, "Workers of the embedded cluster [one for each core].")),
    ("--memory-limit", value("SIZE", str, "For each embedded worker, such as 2GB.")),
    ("--dashboard-port", value("PORT", int, "Loopback port of the embedded cluster's dashboard [8787].")),
    ("--scheduler", value("ADDRESS", str, "Use an existing Dask cluster, such as tcp://host:8786.")),
    ("--scheduler-file", value("FILE", str, "Use the Dask cluster that wrote this file.")),
    ("--checkpoint-seconds", value("V", float, "Time between checkpoints.")),
)

reading_options = option_group(
    "Reading",
    ("--nodata", value("V", float, "Treat V as missing too; `nan` ignores the file's own value.")),
    ("--scale", value("V", float, "Divide values by V, in place of the file's own scale.")),
    ("--offset", value("V", float, "Add V after the scale, in place of the file's own offset.")),
    ("--wavelengths", value("FILE|LIST|SENSOR", str, "The bands' centres: 490,560,665, or landsat-8.")),
    ("--exclude", value("BANDS", str, "Bands to drop, by nm or by name: 1340-1445,1790-1955 or B1,B9.")),
    ("--mask", value("FILE", str, "Leave out pixels in these polygons, or where this raster is not 0.")),
    ("--window", value("ROW,COLUMN,HEIGHT,WIDTH", str, "Read only this part; or ROW0:ROW1,COL0:COL1.")),
    ("--variable", value("NAME", str, "The cube, in a file that holds several arrays.")),
)

inputs_argument = click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
quiet_option = click.option("-q", "--quiet", is_flag=True, help="Print only warnings and errors.")


def run_options(command: Callable) -> Callable:
    for group in (cluster_options, sampling_options, reading_options, library_options, model_options):
        command = group(command)
    return command
