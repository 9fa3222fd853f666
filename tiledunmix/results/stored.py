"""The stored result: its layout, and reading it back."""

from __future__ import annotations

import hashlib
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import zarr

from tiledunmix import storage
from tiledunmix.errors import InputError, RunError
from tiledunmix.zarr_loop import keep_zarr_awake

if TYPE_CHECKING:
    import xarray as xr

keep_zarr_awake()

FORMAT_VERSION = 3
STORE = "result.zarr"
# Written last of all. Until it exists no Zarr reader takes the store for a group.
SEAL = ".zgroup"
GROUPS = ("posterior", "sample_posterior", "report", "model")
QUICKLOOK, UNEXPLAINED = "report/quicklook", "unexplained"

MAPS_BY_ENDMEMBER = {
    "abundance": "posterior mean abundance",
    "abundance_sd": "posterior standard deviation of the abundance",
    "abundance_lower": "lower end of the 90% credible interval",
    "abundance_upper": "upper end of the 90% credible interval",
    "presence": "probability that the material is in the pixel",
    "best_member": "index of the class's likeliest member in the pixel",
}
MAPS = MAPS_BY_ENDMEMBER | {
    "brightness": "illumination factor",
    "rmse": "root mean square residual of the fit",
    UNEXPLAINED: "1 where the fractions should not be relied on",
}

# These name things, and so are never rounded or averaged.
INDEX_MAPS = ("best_member",)


class Kind(NamedTuple):
    dtype: np.dtype
    fill: float  # where there is no data


def kind_of(name: str) -> Kind:
    return Kind(np.dtype("<i2"), -1) if name in INDEX_MAPS else Kind(np.dtype("<f4"), np.nan)


class DamagedMap(RunError):
    """Chunks of a stored map are missing or cannot be decoded."""

    @classmethod
    def at(cls, location: object, fault: str) -> DamagedMap:
        return cls(
            f"The map {storage.redact(str(location))} is damaged: {fault}. If the result was copied, copy it "
            "again. Otherwise check that all workers write to one directory, and repeat the run."
        )


def zarr_location(location: str) -> str | Path:
    """Zarr reads a string as a URL, so local paths go to it as paths."""
    return location if storage.is_remote(location) else Path(location)


def open_array(location: str) -> zarr.Array:
    """One array of a store, finished or not."""
    return zarr.open_array(zarr_location(location), mode="r", zarr_format=2)


def read_part(array: Any, rows: slice, columns: slice) -> np.ndarray:
    """Part of a Zarr or xarray map."""
    try:
        return np.asarray(array[..., rows, columns])
    except (RuntimeError, ValueError) as error:
        raise DamagedMap.at(getattr(array, "store_path", "asked for"), str(error)) from error


def find_store(directory: storage.Location) -> str:
    """The finished store that a result directory holds, or that `directory` is."""
    for store in (storage.join(directory, STORE), storage.absolute(directory)):
        if storage.exists(storage.join(store, SEAL)):
            return store
        if storage.exists(storage.join(store, "abundance", ".zarray")):
            raise InputError(
                f"The run in {storage.redact(directory)} has not finished. "
                "Wait for it, or give the same command again to resume it."
            )
    raise InputError(
        f"There is no finished result in {storage.redact(directory)}. "
        "Give the output directory of a run that has ended."
    )


def open_result(directory: storage.Location, group: str | None = None) -> xr.Dataset:
    """Open the result of a run lazily, with its CRS and transform.

    `directory` is the run's output, a path or a URL. With `group="posterior"` (the tiled stage) or
    `"sample_posterior"` (the chains on the subsample), give those traces instead, as ArviZ takes them.
    """
    import rioxarray  # noqa: F401 (gives the result its .rio)

    if group is not None and group not in GROUPS:
        raise InputError(f"A result has no group {group!r}. Choose from {', '.join(GROUPS)}.")
    store = find_store(directory)
    _open_root(store)
    if group is not None:
        return _open_group(store, group)
    result = _open_group(store, None)
    # Dask must not mistake a new result for the one that it replaced. Their timings tell them apart.
    token = hashlib.sha256(repr((store, result.attrs)).encode()).hexdigest()
    maps = result[[name for name in MAPS if name in result]]
    maps = maps.chunk(result.abundance.encoding["preferred_chunks"], token=token)
    result = result.assign({name: maps[name].variable for name in maps.data_vars})
    result.encoding["source"] = store
    return result


def as_result(result: xr.Dataset | storage.Location) -> xr.Dataset:
    return open_result(result) if isinstance(result, str | os.PathLike) else result


def load_result(directory: storage.Location) -> xr.Dataset:
    """A result in memory, with all that its figures need once the directory is gone."""
    result = open_result(directory).load()
    result.encoding["groups"] = {name: group_of(result, name).load() for name in GROUPS}
    del result.encoding["source"]
    result.encoding["whole"] = result.copy()  # It shares the arrays, and outlasts a selection.
    return result


def stored_result(result: xr.Dataset | storage.Location) -> xr.Dataset:
    """The result as its run left it, whatever has been selected from the dataset since."""
    encoding = getattr(as_result(result), "encoding", {})
    if "whole" in encoding:
        whole = encoding["whole"].copy()
        whole.encoding["whole"] = encoding["whole"]
        return whole
    if "source" not in encoding:
        raise InputError("This needs a result as unmix or open_result gives it, or its directory.")
    return open_result(encoding["source"])


def whole_result(result: xr.Dataset | storage.Location) -> xr.Dataset:
    """With all its endmembers. Cutting its maps is not undone without a word."""
    result = as_result(result)
    whole = stored_result(result)
    if any(result.sizes.get(axis) != whole.sizes[axis] for axis in "yx"):
        raise InputError("This needs the result's whole maps, and these are cut. Select from what it gives.")
    return whole


def group_of(result: xr.Dataset, name: str) -> xr.Dataset:
    """A group stored beside the maps of an open result."""
    if "groups" in result.encoding:
        return result.encoding["groups"][name]
    if "source" not in result.encoding:
        raise InputError("This needs a result as unmix or open_result gives it. Open the result again.")
    return _open_group(result.encoding["source"], name)


def summarise_result(directory: storage.Location) -> dict[str, Any]:
    """What a result holds and how its run went, as JSON. No map is read."""
    store = find_store(directory)
    root = _open_root(store)
    attributes: dict[str, Any] = root.attrs.asdict()
    names = np.asarray(open_array(storage.join(store, "endmember"))).tolist()
    return {
        "endmembers": names,
        "height": attributes["grid"]["height"],
        "width": attributes["grid"]["width"],
        "bands": open_array(storage.join(store, "band")).size,
        "maps": [name for name in MAPS if name in root],
        **attributes,
    }


def _open_group(store: str, group: str | None) -> xr.Dataset:
    import xarray as xr

    # xarray would turn a path back into a string, which Zarr may take for a URL.
    source: Any = store if storage.is_remote(store) else zarr.storage.LocalStore(store, read_only=True)
    unmasked: Any = dict.fromkeys(INDEX_MAPS, False)  # Masking would turn them into floats.
    return xr.open_zarr(
        source, group=group, zarr_format=2, decode_coords="all", chunks=None, mask_and_scale=unmasked
    )


def _open_root(store: str) -> zarr.Group:
    """The store's top group, if this release can read it."""
    try:
        root = zarr.open_group(zarr_location(store), mode="r", zarr_format=2)
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"The metadata of {storage.redact(store)} is damaged ({error}). Copy it again, or repeat the run."
        ) from None
    attributes = root.attrs
    version = attributes.get("format_version")
    if not isinstance(version, int) or "tiledunmix_version" not in attributes:
        raise InputError(
            f"{storage.redact(store)} was not written by tiledunmix. Give the output directory of a run."
        )
    if version > FORMAT_VERSION:
        raise InputError(
            f"{storage.redact(store)} has format {version}, and this release reads up to {FORMAT_VERSION}. "
            f"Upgrade to tiledunmix {attributes['tiledunmix_version']} or later."
        )
    return root
