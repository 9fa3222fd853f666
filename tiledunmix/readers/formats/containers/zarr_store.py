"""Zarr stores of format 2 and 3."""

import base64
from dataclasses import dataclass
from typing import Any

import numpy as np

from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.readers import files
from tiledunmix.readers.formats.containers.labelled import Container, Request, open_labelled
from tiledunmix.readers.formats.containers.variables import ArrayPixels, Axes, Variable, layout_of
from tiledunmix.readers.source import Source
from tiledunmix.zarr_loop import keep_zarr_awake


@dataclass(frozen=True)
class ZarrPixels(ArrayPixels):
    location: str
    path: str
    zarr_format: Any

    def fetch(self, key: tuple[slice, ...]) -> np.ndarray:
        import zarr

        keep_zarr_awake()
        return np.asarray(
            zarr.open_array(self.location, path=self.path, mode="r", zarr_format=self.zarr_format)[key]
        )


def is_zarr(location: str) -> bool:
    return bool(
        files.first_file(storage.join(location, name) for name in ("zarr.json", ".zgroup", ".zarray"))
    )


def open_zarr(location: str, request: Request) -> Source:
    import zarr

    keep_zarr_awake()
    name = storage.redact(location)
    root = zarr.open(location, mode="r")
    nodes = (
        [("", root)]
        if isinstance(root, zarr.Array)
        else sorted(root.members(max_depth=None), key=lambda node: node[0])
    )
    variables = [_variable(path, node) for path, node in nodes if isinstance(node, zarr.Array)]
    if "format_version" in root.attrs and any(variable.path == "abundance" for variable in variables):
        raise InputError(f"{name} is a result of tiledunmix, not a cube. Open it with open_result.")
    zarr_format = root.metadata.zarr_format

    def pixels_of(variable: Variable, axes: Axes) -> ZarrPixels:
        return ZarrPixels(*layout_of(variable, axes), location, variable.path, zarr_format)

    container = Container(name, f"Zarr {zarr_format}", (location,), variables, dict(root.attrs), pixels_of)
    return open_labelled(container, request, variables[0] if isinstance(root, zarr.Array) else None)


def _variable(path: str, array: Any) -> Variable:
    attributes = dict(array.attrs)
    names = attributes.get("_ARRAY_DIMENSIONS") or getattr(array.metadata, "dimension_names", None)
    fill = attributes.get("_FillValue")
    if isinstance(fill, str) and fill.endswith("=") and array.dtype.kind == "f":
        # How xarray stores a float's fill in format 3.
        attributes["_FillValue"] = np.frombuffer(base64.standard_b64decode(fill), "<f8")
    elif fill is None and array.dtype.kind in "iuf" and array.fill_value:
        # Zero is only Zarr's default, and a measurement in many a band.
        attributes["_FillValue"] = array.fill_value
    dimensions = tuple(name or "" for name in names or [""] * array.ndim)
    return Variable(path, array.shape, array.dtype, dimensions, attributes, array.chunks, lambda: array[...])
