"""From finished maps and their description to a result directory that opens."""

import time
from collections.abc import Mapping
from functools import partial, reduce
from operator import add
from typing import Any

import numpy as np
import xarray as xr

from tiledunmix import storage
from tiledunmix.grid import Grid
from tiledunmix.model.interface import Run
from tiledunmix.results.palette import palette_of
from tiledunmix.results.report.page import page_jobs
from tiledunmix.results.stored import FORMAT_VERSION, MAPS, DamagedMap
from tiledunmix.results.writers.cog import write_cogs
from tiledunmix.results.writers.export import cogs_of, write_page, write_tables
from tiledunmix.results.writers.metadata import plain, seal
from tiledunmix.results.writers.tally import describe_maps, tally_windows
from tiledunmix.results.writers.target import MapArrays
from tiledunmix.version import __version__


def survey_maps(
    maps: MapArrays, settings: Mapping[str, Any], spectra: np.ndarray, pixels: int, exact: bool, run: Run
) -> dict[str, Any]:
    """The attributes `area` and `residual`. The maps should hold `pixels`, if that count is `exact`."""
    tally = reduce(add, run(partial(tally_windows, maps.store), maps.batches()))
    if not (tally.pixels == pixels if exact else tally.pixels):
        raise DamagedMap.at(
            storage.join(maps.store, "rmse"), f"it holds {tally.pixels:,} of {pixels:,} pixels"
        )
    summary = describe_maps(tally, settings, spectra)
    if not np.isfinite([summary["area"]["share"], summary["area"]["mean_sd"]]).all():
        raise DamagedMap.at(storage.join(maps.store, "abundance"), "some unmixed pixels have no value")
    return summary


def publish(
    result: xr.Dataset,
    attributes: Mapping[str, Any],
    maps: MapArrays,
    output: str,
    run: Run,
    started: float | None = None,
) -> None:
    """The store is sealed last, so whoever can open it will also find every other file.

    The time since `started` is added to that of writing.
    """
    result.attrs = plain({**attributes, "format_version": FORMAT_VERSION, "tiledunmix_version": __version__})
    result.attrs["colours"] = palette_of(result)
    names = [name for name in MAPS if name in maps.leading]
    parts = page_jobs(result, maps.store, names)
    drawn = write_cogs(cogs_of(result, maps.store, output, names), run, beside=list(parts.values()))
    write_tables(output, result, maps.store)
    if started is not None:
        timings = result.attrs["timings"]
        timings["write"] = timings.get("write", 0) + time.perf_counter() - started
    write_page(output, result, maps.store, names, dict(zip(parts, drawn, strict=True)))
    seal(result, maps, Grid.from_json(result.attrs["grid"]))
