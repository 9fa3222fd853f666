"""All of `result.zarr` but the chunks of its maps: coordinates, spectra, traces and attributes."""

from __future__ import annotations

import math
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
import zarr

from tiledunmix import storage
from tiledunmix.grid import Grid
from tiledunmix.results.stored import MAPS, QUICKLOOK, SEAL
from tiledunmix.results.writers.target import MapArrays

if TYPE_CHECKING:
    from tiledunmix.model.interface import Fit, Outcome
    from tiledunmix.readers import Scene

_FILES_AT_ONCE = 8


def describe_result(
    scene: Scene, fit: Fit, outcome: Outcome, history: np.ndarray, burn_in: int
) -> xr.Dataset:
    """A result without its maps and attributes, and with its groups in memory."""
    names = {"endmember": np.array(outcome.names, str)}
    along_band = {
        name: ("band", np.asarray(values, float), {"units": "nm"})
        for name, values in (("wavelength", scene.wavelength), ("fwhm", scene.fwhm))
        if values is not None
    }
    if scene.band_names:
        along_band["band_name"] = ("band", np.array(scene.band_names, str), {})
    by_band = ("endmember", "band")
    result = xr.Dataset(
        {
            "spectra": (by_band, outcome.spectra, {"long_name": "posterior mean spectrum"}),
            "spectra_sd": (by_band, outcome.spectra_sd, {"long_name": "deviation of the spectrum"}),
            **outcome.variables,
        },
        {
            **names,
            "band": np.asarray(scene.bands, np.int64),
            **along_band,
            **scene.grid.coordinates(),
            **({} if scene.samples is None else {"sample": ("y", np.array(scene.samples, str))}),
            **outcome.coordinates,
        },
    )
    result.encoding["groups"] = {
        "posterior": _traces(outcome.posterior, names),
        "sample_posterior": _traces(outcome.sample_posterior, names),
        "report": xr.Dataset(
            {
                "scatter_pixels": (("point", "axis"), np.asarray(outcome.scatter["pixels"], np.float32)),
                "scatter_endmembers": (("endmember", "axis"), outcome.scatter["endmembers"]),
                **outcome.report,
            }
        ),
        "model": model_group(fit, history[:burn_in], history[burn_in:]),
    }
    return result


def model_group(fit: Fit, burnt: np.ndarray, kept: np.ndarray) -> xr.Dataset:
    record = fit.to_record()
    arrays = {name: value for name, value in record.items() if isinstance(value, np.ndarray)}
    return xr.Dataset(
        {"history": (("sweep", "parameter"), kept), "burn_in": (("burn_in_sweep", "parameter"), burnt)}
        | {
            f"fit_{name}": ([f"{name}_{axis}" for axis in range(array.ndim)], array)
            for name, array in arrays.items()
        },
        attrs={"fit": plain({name: value for name, value in record.items() if name not in arrays})},
    )


def plain(value: Any) -> Any:
    """Strict JSON, with no credentials in any URL. NaN and infinity become None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, str):
        return storage.redact(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value


def seal(result: xr.Dataset, maps: MapArrays, grid: Grid) -> None:
    """Write the rest of the store around its maps, ending with the file that makes it open."""
    files: dict[str, Any] = {}
    store = zarr.storage.MemoryStore(files)
    for group, dataset in {None: result, **result.encoding["groups"]}.items():
        # Without a fill value, xarray cannot take a stored zero or empty name for a missing one.
        encoding = {
            name: {"_FillValue": None, "chunks": _one_chunk(dataset[name])} for name in dataset.variables
        }
        dataset.to_zarr(store, group=group, mode="a", zarr_format=2, consolidated=False, encoding=encoding)
    for path in maps.leading:
        maps.define(path, store, name=path, attributes=_map_attributes(path, maps, grid))
    zarr.consolidate_metadata(store, zarr_format=2)

    def write(name: str, durable: bool = False) -> None:
        storage.write_bytes(storage.join(maps.store, name), files[name].to_bytes(), durable=durable)

    last = [".zmetadata", SEAL]
    with ThreadPoolExecutor(_FILES_AT_ONCE) as pool:
        list(pool.map(write, files.keys() - last))
    storage.make_durable(maps.store)
    for name in last:
        write(name, durable=True)


def _one_chunk(variable: xr.DataArray) -> tuple[int, ...]:
    return tuple(max(size, 1) for size in variable.shape)


def _traces(traces: Mapping[str, tuple[Any, np.ndarray]], names: dict[str, np.ndarray]) -> xr.Dataset:
    dataset = xr.Dataset(dict(traces), attrs={"inference_library": "tiledunmix"})
    counted = {dim: np.arange(size) for dim, size in dataset.sizes.items()}
    return dataset.assign_coords(counted | names)


def _map_attributes(path: str, maps: MapArrays, grid: Grid) -> dict[str, Any]:
    if path == QUICKLOOK:
        return {"_ARRAY_DIMENSIONS": ["colour", "y", "x"], "long_name": "three bands of the input"}
    attributes: dict[str, Any] = {
        "_ARRAY_DIMENSIONS": ["endmember", "y", "x"] if maps.leading[path] else ["y", "x"],
        "long_name": MAPS[path],
    }
    if grid.transform is not None:
        attributes |= {"grid_mapping": "spatial_ref", "coordinates": "spatial_ref"}
    return attributes
