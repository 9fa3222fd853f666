"""HDF5 files, NetCDF-4 among them, as containers of named arrays."""

import gc
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from tiledunmix import storage
from tiledunmix.readers import files
from tiledunmix.readers.formats.containers.labelled import Container
from tiledunmix.readers.formats.containers.variables import ArrayPixels, Axes, Variable, as_text, layout_of
from tiledunmix.readers.formats.raw import RawPixels, packed_strides
from tiledunmix.readers.source import Pixels

_STREAMING = threading.RLock()


@contextmanager
def opened(location: str) -> Iterator[Any]:
    import h5py

    try:
        direct = None if storage.is_remote(location) else h5py.File(location, "r")
    except OSError:
        # Many Lustre and NFS mounts refuse HDF5's lock, and a Python stream takes none. `locking=False`
        # would not do: the environment overrules it, and it clashes with the user's own open handles.
        direct = None
    if direct is not None:
        with direct:
            yield direct
        return
    # If fsspec's own thread collected an h5py object while this one waits for it, both would hang.
    with _STREAMING:
        collecting = gc.isenabled()
        gc.disable()
        try:
            with files.open_binary(location) as stream, h5py.File(stream, "r") as file:
                yield file
        finally:
            if collecting:
                gc.enable()


@dataclass(frozen=True)
class Hdf5Pixels(ArrayPixels):
    location: str
    path: str

    def fetch(self, key: tuple[slice, ...]) -> np.ndarray:
        with opened(self.location) as file:
            return np.asarray(file[self.path][key])


def container_of(file: Any, location: str) -> Container:
    """Valid while the file is open; the pixels that it gives are valid afterwards too."""
    import h5py

    variables: list[Variable] = []

    def visit(path: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset) and node.shape is not None and not _is_bare_dimension(node):
            variables.append(
                Variable(
                    path,
                    node.shape,
                    node.dtype,
                    _dimensions(node),
                    attributes_of(node),
                    node.chunks,
                    lambda: np.asarray(node[()]),
                )
            )

    def pixels_of(variable: Variable, axes: Axes) -> Pixels:
        pixels = Hdf5Pixels(*layout_of(variable, axes), location, variable.path)
        offset = file[variable.path].id.get_offset()
        if (
            offset is None
            or variable.chunks
            or pixels.dtype != variable.dtype
            or pixels.dtype.kind not in "iuf"
        ):
            return pixels
        # Contiguous values, as in EMIT's products, can be mapped like an ENVI binary.
        steps = packed_strides(variable.shape, variable.dtype.itemsize)
        strides = 0 if axes.band is None else steps[axes.band], steps[axes.row], steps[axes.column]
        return RawPixels(location, pixels.shape, variable.dtype, offset, strides)

    file.visititems(visit)
    kind = (
        "NetCDF-4"
        if "_NCProperties" in file.attrs or any(any(each.dimensions) for each in variables)
        else "HDF5"
    )
    return Container(storage.redact(location), kind, (location,), variables, attributes_of(file), pixels_of)


def attributes_of(node: Any) -> dict[str, Any]:
    import h5py

    values = {key: node.attrs[key] for key in node.attrs if key not in ("DIMENSION_LIST", "REFERENCE_LIST")}
    return {key: value for key, value in values.items() if not isinstance(value, h5py.Empty)}


def _is_bare_dimension(dataset: Any) -> bool:
    return as_text(dataset.attrs.get("NAME")).startswith("This is a netCDF dimension but not")


def _dimensions(dataset: Any) -> tuple[str, ...]:
    if "DIMENSION_LIST" not in dataset.attrs:
        return ("",) * dataset.ndim
    return tuple(scales[0].name.rpartition("/")[2] if len(scales) else "" for scales in dataset.dims)
