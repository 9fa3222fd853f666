"""NumPy, Dask and xarray cubes."""

import hashlib
import sys
from dataclasses import dataclass, replace
from functools import partial
from pickle import PicklingError
from typing import Any

import numpy as np

from tiledunmix.errors import InputError
from tiledunmix.readers import files
from tiledunmix.readers.formats.containers.attributes import OWN_NAME, UNDONE_PACKING
from tiledunmix.readers.formats.containers.labelled import Container, Request, open_labelled
from tiledunmix.readers.formats.containers.variables import ArrayPixels, Axes, Variable, layout_of
from tiledunmix.readers.source import Source
from tiledunmix.readers.stamps import digest_of

LARGEST_PORTABLE_BYTES = 16 * 2**20
NAME = "the array"


@dataclass(frozen=True, eq=False)
class MemoryPixels(ArrayPixels):
    array: Any
    mask: bool  # Where it was given: among the masks or the inputs, at which position, and as which variable.
    position: int
    path: str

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


@dataclass(frozen=True, eq=False)
class TablePixels(MemoryPixels):
    """A table of spectra, read whole from files or objects, as (sample, 1, band)."""

    samples: tuple[str, ...]

    def token(self) -> str:
        """Not Dask's, which may change with its release."""
        return digest_of(
            hashlib.sha256(np.nan_to_num(self.array).astype("<f4").data).hexdigest(), *self.samples
        )


def arrays_in(pixels: Any) -> list[MemoryPixels]:
    """Those that are read, also through stacks and flags."""
    if isinstance(pixels, MemoryPixels):
        return [pixels]
    inner = getattr(pixels, "layers", None) or ([pixels.values] if hasattr(pixels, "values") else [])
    return [array for each in inner for array in arrays_in(each)]


def _is_persisted(array: Any) -> bool:
    from distributed import futures_of

    return bool(futures_of(array))


def open_array(cube: Any, request: Request) -> Source:
    if _is_xarray(cube):
        return _open_xarray(cube, request)
    if not hasattr(cube, "shape") or not hasattr(cube, "dtype"):
        raise InputError(
            f"Cannot read a {type(cube).__name__}. Give a path, or a NumPy, Dask or xarray cube."
        )
    cube = values_of(cube, "")
    variable = Variable("", cube.shape, cube.dtype, ("",) * len(cube.shape), {}, _chunks(cube), lambda: cube)
    kind = "a Dask array" if hasattr(cube, "dask") else "a NumPy array"
    container = Container(NAME, kind, (), [variable], {}, partial(_pixels_of, cube, request))
    return open_labelled(container, request, variable)


def values_of(cube: Any, path: str) -> Any:
    """What `MemoryPixels` reads of an array, or of one variable of a dataset."""
    if isinstance(cube, np.ma.MaskedArray):
        return np.ma.filled(cube.astype(np.float32), np.nan)
    if not _is_xarray(cube):
        return cube
    array = (cube[path] if path else cube).variable
    # A variable that is not chunked may still be lazy; `.data` would load it whole.
    return array.data if array.chunks else array


def labels_token(cube: Any) -> str:
    """Changes with all that an array says about its values."""
    from dask.base import tokenize

    if not _is_xarray(cube):
        return ""
    arrays = [cube, *cube.coords.values(), *getattr(cube, "data_vars", {}).values()]
    said = [(tuple(each.sizes), each.attrs, each.encoding) for each in arrays]
    return str(tokenize(said, dict(cube.coords.variables)))


def _is_xarray(cube: Any) -> bool:
    # Whoever passes an xarray object has imported xarray; others need not wait for it.
    xarray = sys.modules.get("xarray")
    return xarray is not None and isinstance(cube, xarray.DataArray | xarray.Dataset)


def _pixels_of(cube: Any, request: Request, variable: Variable, axes: Axes) -> MemoryPixels:
    values = values_of(cube, variable.path)
    return MemoryPixels(*layout_of(variable, axes), values, request.mask, request.position, variable.path)


def _open_xarray(cube: Any, request: Request) -> Source:
    is_dataset = isinstance(cube, sys.modules["xarray"].Dataset)
    arrays = {
        str(name): array for name, array in (cube.variables if is_dataset else cube.coords.variables).items()
    }
    if not is_dataset:
        arrays[""] = cube.variable
    variables = [_variable(name, array) for name, array in arrays.items()]
    if not is_dataset:
        own = f"{cube.name or ''} {files.name_of(str(cube.encoding.get('source', '')))}"
        variables[-1] = replace(variables[-1], attributes={**variables[-1].attributes, OWN_NAME: own})
    pixels_of = partial(_pixels_of, cube, request)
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
