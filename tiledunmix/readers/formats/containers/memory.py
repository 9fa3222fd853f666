"""NumPy, Dask and xarray cubes."""

import sys
from dataclasses import dataclass
from pickle import PicklingError
from typing import Any

import numpy as np

from tiledunmix.errors import InputError
from tiledunmix.readers.formats.containers.attributes import UNDONE_PACKING
from tiledunmix.readers.formats.containers.labelled import Container, Request, open_labelled
from tiledunmix.readers.formats.containers.variables import ArrayPixels, Axes, Variable, layout_of
from tiledunmix.readers.source import Source

LARGEST_PORTABLE_BYTES = 16 * 2**20
NAME = "the array"


@dataclass(frozen=True, eq=False)
class MemoryPixels(ArrayPixels):
    array: Any

    def fetch(self, key: tuple[slice, ...]) -> np.ndarray:
        piece = self.array[key]
        if hasattr(piece, "dask") and not _is_persisted(piece):
            # In this thread: a task that waited for other tasks could wait for ever.
            return np.asarray(piece.compute(scheduler="synchronous"))
        return np.asarray(piece)

    def is_portable(self) -> bool:
        """Whether this is a small recipe that a worker can follow, rather than the values themselves."""
        import cloudpickle

        if not hasattr(self.array, "dask") or _is_persisted(self.array):
            return False
        buffers: list[Any] = []
        try:
            recipe = cloudpickle.dumps(self.array, protocol=5, buffer_callback=buffers.append)
        except (TypeError, PicklingError):
            return False
        return len(recipe) + sum(buffer.raw().nbytes for buffer in buffers) < LARGEST_PORTABLE_BYTES

    def token(self) -> str:
        from dask.base import tokenize

        return str(tokenize(self.array))


def _is_persisted(array: Any) -> bool:
    from distributed import futures_of

    return bool(futures_of(array))


def open_array(cube: Any, request: Request) -> Source:
    # Whoever passes an xarray object has imported xarray; others need not wait for it.
    xarray = sys.modules.get("xarray")
    if xarray and isinstance(cube, xarray.DataArray | xarray.Dataset):
        return _open_xarray(cube, request, is_dataset=isinstance(cube, xarray.Dataset))
    if not hasattr(cube, "shape") or not hasattr(cube, "dtype"):
        raise InputError(
            f"Cannot read a {type(cube).__name__}. Give a path, or a NumPy, Dask or xarray cube."
        )
    if isinstance(cube, np.ma.MaskedArray):
        cube = np.ma.filled(cube.astype(np.float32), np.nan)
    variable = Variable("", cube.shape, cube.dtype, ("",) * len(cube.shape), {}, _chunks(cube), lambda: cube)
    kind = "a Dask array" if hasattr(cube, "dask") else "a NumPy array"
    container = Container(
        NAME, kind, (), [variable], {}, lambda each, axes: MemoryPixels(*layout_of(each, axes), cube)
    )
    return open_labelled(container, request, variable)


def _open_xarray(cube: Any, request: Request, is_dataset: bool) -> Source:
    arrays = {
        str(name): array for name, array in (cube.variables if is_dataset else cube.coords.variables).items()
    }
    if not is_dataset:
        arrays[""] = cube.variable

    def pixels_of(variable: Variable, axes: Axes) -> MemoryPixels:
        array = arrays[variable.path]
        # A variable that is not chunked may still be lazy; `.data` would load it whole.
        return MemoryPixels(*layout_of(variable, axes), array.data if array.chunks else array)

    variables = [_variable(name, array) for name, array in arrays.items()]
    container = Container(NAME, "an xarray cube", (), variables, cube.attrs, pixels_of)
    return open_labelled(container, request, None if is_dataset else variables[-1])


def _variable(name: str, array: Any) -> Variable:
    attributes = dict(array.attrs)
    if "grid_mapping" in array.encoding:
        attributes["grid_mapping"] = array.encoding["grid_mapping"]
    if array.encoding.keys() & {"scale_factor", "add_offset"}:
        packing = array.encoding.get("scale_factor", 1.0), array.encoding.get("add_offset", 0.0)
        attributes[UNDONE_PACKING] = np.dtype(array.encoding.get("dtype", array.dtype)), *packing
    preferred = array.encoding.get("preferred_chunks") or {}
    chunks = _chunks(array)
    if chunks is None and preferred:
        chunks = tuple(int(np.max(preferred.get(dimension, size))) for dimension, size in array.sizes.items())
    dimensions = tuple(map(str, array.dims))
    return Variable(name, array.shape, array.dtype, dimensions, attributes, chunks, lambda: array.values)


def _chunks(array: Any) -> tuple[int, ...] | None:
    chunks = getattr(array, "chunks", None)
    return tuple(int(np.max(sizes)) for sizes in chunks) if chunks else None
