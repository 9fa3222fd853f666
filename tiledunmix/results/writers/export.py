"""The files beside `result.zarr`, which can all be made again from it."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import xarray as xr

from tiledunmix import grid as grids
from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.results.report.page import page_jobs, render_page
from tiledunmix.results.stored import MAPS, MAPS_BY_ENDMEMBER, STORE, DamagedMap, open_result
from tiledunmix.results.writers.cog import write_cog
from tiledunmix.results.writers.jobs import Job, write_output
from tiledunmix.results.writers.names import REPORT
from tiledunmix.results.writers.spectra import write_spectra

_THREADS = 2


def export(directory: storage.Location, north_up: bool = False) -> list[str]:
    """Write the COGs and spectra of a result again, and give their locations."""
    result, store, folder, maps = _open(directory)
    jobs = cog_jobs(result, store, folder, maps, north_up)
    _do(jobs.values())
    return [storage.join(folder, name) for name in [*jobs, *write_spectra(folder, result)]]


def write_report(directory: storage.Location) -> str:
    """Write the report of a result again, and give its location."""
    result, store, folder, maps = _open(directory)
    jobs = page_jobs(result, store, maps)
    page = render_page(result, dict(zip(jobs, _do(jobs.values()), strict=True)))
    storage.write_bytes(storage.join(folder, REPORT), page)
    return storage.join(folder, REPORT)


def cog_jobs(
    result: xr.Dataset, store: str, folder: str, maps: list[str], north_up: bool = False
) -> dict[str, Job]:
    """The job that writes each COG, by the file's name."""
    grid = grids.Grid.from_json(result.attrs["grid"])
    if north_up and grid.transform is None:
        raise InputError(
            "This result has no map coordinates, so north is not known. Export it without --north-up."
        )
    output = grids.north_up([grid]) if north_up else grid
    endmembers = [str(name) for name in result.endmember.values]
    return {
        f"{name}.tif": partial(
            write_cog,
            storage.join(store, name),
            storage.join(folder, f"{name}.tif"),
            endmembers if name in MAPS_BY_ENDMEMBER else [name],
            grid,
            output,
            result.attrs["area"]["pixels"],
        )
        for name in maps
    }


def _open(directory: storage.Location) -> tuple[xr.Dataset, str, str, list[str]]:
    result = open_result(directory)
    store = result.encoding["source"]
    folder, store_name = storage.split(store)
    if store_name != STORE:
        # The files beside it could be those of another result.
        raise InputError(f"Put {storage.redact(store)} in a directory of its own, under the name {STORE}.")
    return result, store, folder, [name for name in MAPS if name in result]


def _do(jobs: Iterable[Job]) -> list[Any]:
    with ThreadPoolExecutor(_THREADS) as pool:
        try:
            return list(pool.map(write_output, jobs))
        except DamagedMap as error:
            raise InputError(str(error)) from None
