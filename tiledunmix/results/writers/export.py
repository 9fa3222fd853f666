"""The files beside `result.zarr`, which can all be made again from it."""

import json
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import xarray as xr
from dask.system import CPU_COUNT

from tiledunmix import grid as grids
from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.results.palette import colours_of
from tiledunmix.results.report.page import page_jobs, render_page
from tiledunmix.results.report.samples import is_table
from tiledunmix.results.report.validation import read_validation
from tiledunmix.results.stored import MAPS, MAPS_BY_ENDMEMBER, STORE, DamagedMap, open_result
from tiledunmix.results.writers.cog import Cog, write_cogs
from tiledunmix.results.writers.jobs import write_output
from tiledunmix.results.writers.members import write_members
from tiledunmix.results.writers.names import REPORT, VALIDATION
from tiledunmix.results.writers.renderings import Composite, Dominant, Rendering
from tiledunmix.results.writers.sample_table import write_samples
from tiledunmix.results.writers.spectra import write_spectra

# Each thread holds a patch of a map, and beyond a few the disk sets the pace.
_MOST_THREADS = 8


def export(directory: storage.Location, north_up: bool = False) -> list[str]:
    """Write the COGs or samples, and the spectra, of a result again, and give their locations."""
    result, store, folder, maps = _open(directory)
    cogs = cogs_of(result, store, folder, maps, north_up)
    write_cogs(cogs, in_threads)
    with _refusing_damage():
        tables = write_tables(folder, result, store)
    return [*(cog.destination for cog in cogs), *(storage.join(folder, name) for name in tables)]


def write_report(directory: storage.Location, validation: dict[str, Any] | None = None) -> str:
    """Write the report of a result again, and give its location. Later reports keep the validation."""
    result, store, folder, maps = _open(directory)
    jobs = page_jobs(result, store, maps)
    parts = dict(zip(jobs, in_threads(write_output, list(jobs.values())), strict=True))
    kept = storage.join(folder, VALIDATION)
    if validation is not None:
        storage.write_bytes(kept, json.dumps(validation).encode())
    if storage.exists(kept):
        parts["validation"] = read_validation(kept)
    with _refusing_damage():
        write_page(folder, result, store, maps, parts)
    return storage.join(folder, REPORT)


def write_page(folder: str, result: xr.Dataset, store: str, maps: list[str], parts: dict[str, Any]) -> None:
    with storage.staged(storage.join(folder, REPORT)) as path, path.open("wb") as file:
        file.writelines(render_page(result, store, maps, parts))


def write_tables(folder: str, result: xr.Dataset, store: str) -> list[str]:
    """Gives the files' names."""
    samples = write_samples(folder, result, store) if is_table(result) else []
    return [*samples, *write_spectra(folder, result), *write_members(folder, result)]


def cogs_of(
    result: xr.Dataset, store: str, folder: str, maps: list[str], north_up: bool = False
) -> list[Cog]:
    grid = grids.Grid.from_json(result.attrs["grid"])
    if north_up and grid.transform is None:
        raise InputError(
            "This result has no map coordinates, so north is not known. Export it without --north-up."
        )
    if is_table(result):
        return []
    output = grids.north_up([grid]) if north_up else grid
    endmembers = [str(name) for name in result.endmember.values]
    pixels = result.attrs["area"]["pixels"]
    renderings = [
        *(Rendering(name, endmembers if name in MAPS_BY_ENDMEMBER else [name]) for name in maps),
        *(picture("abundance", endmembers, colours_of(result)) for picture in (Composite, Dominant)),
    ]
    return [Cog(store, rendering, folder, grid, output, pixels) for rendering in renderings]


def _open(directory: storage.Location) -> tuple[xr.Dataset, str, str, list[str]]:
    result = open_result(directory)
    store = result.encoding["source"]
    folder, store_name = storage.split(store)
    if store_name != STORE:
        # The files beside it could be those of another result.
        raise InputError(f"Put {storage.redact(store)} in a directory of its own, under the name {STORE}.")
    return result, store, folder, [name for name in MAPS if name in result]


def in_threads(function: Callable[[Any], Any], items: list[Any]) -> list[Any]:
    with ThreadPoolExecutor(min(CPU_COUNT, _MOST_THREADS)) as pool, _refusing_damage():
        return list(pool.map(function, items))


@contextmanager
def _refusing_damage() -> Iterator[None]:
    """A finished result is the user's input."""
    try:
        yield
    except DamagedMap as error:
        raise InputError(str(error)) from None
