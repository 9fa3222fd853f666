"""The input of a finished result, read again as its run read it."""

from typing import Any

import xarray as xr

from tiledunmix import storage
from tiledunmix.readers import ReadOptions, Scene, open_scene
from tiledunmix.readers.scene import has_first_rules

_RECORDED_OPTIONS = ("nodata", "scale", "exclude", "window", "variable")


def reopen_scene(result: xr.Dataset, cube: Any = None, mask: Any = None) -> Scene:
    """`cube` and `mask` are needed only if they have moved, or were in memory."""
    settings = result.attrs["settings"]
    if cube is None:
        cube = result.attrs["reading"]["inputs"]
    if mask is None:
        mask = [name for name in settings.get("mask") or () if name != "array" and storage.exists(name)]
    options = ReadOptions(mask=mask, **{name: settings.get(name) for name in _RECORDED_OPTIONS})
    first_rules = "identity" in result.attrs and has_first_rules(result.attrs["identity"])
    return open_scene(cube, options, first_rules=first_rules)
