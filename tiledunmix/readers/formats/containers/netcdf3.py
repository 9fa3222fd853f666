"""Classic NetCDF files."""

from typing import Any

import numpy as np

from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.readers import files
from tiledunmix.readers.formats.containers.labelled import Container, Request, open_labelled
from tiledunmix.readers.formats.containers.variables import Axes, Variable, layout_of
from tiledunmix.readers.formats.raw import RawPixels
from tiledunmix.readers.source import Source


def open_netcdf3(location: str, request: Request) -> Source:
    from scipy.io import netcdf_file

    name = storage.redact(location)
    if storage.is_remote(location) or files.first_bytes(location, 4) == b"CDF\x05":
        raise InputError(
            f"{name} is classic NetCDF, which is read only from a local disk and not in its 64-bit data "
            "form. Convert it with `nccopy -k nc4`."
        )
    with netcdf_file(location, mmap=True) as file:
        # Nothing here may keep a view of the mapping, or the file cannot be closed.
        start = file._mm_buf.ctypes.data

        def pixels_of(variable: Variable, axes: Axes) -> RawPixels:
            offset = file.variables[variable.path].data.ctypes.data - start
            steps = file.variables[variable.path].data.strides
            strides = 0 if axes.band is None else steps[axes.band], steps[axes.row], steps[axes.column]
            shape = (
                1 if axes.band is None else variable.shape[axes.band],
                variable.shape[axes.row],
                variable.shape[axes.column],
            )
            return RawPixels(location, shape, layout_of(variable, axes)[1].newbyteorder(">"), offset, strides)

        variables = [_variable(file, path) for path in file.variables]
        return open_labelled(
            Container(name, "NetCDF-3", (location,), variables, file._attributes, pixels_of), request
        )


def _variable(file: Any, path: str) -> Variable:
    stored = file.variables[path]
    return Variable(
        path,
        stored.shape,
        stored.data.dtype,
        stored.dimensions,
        stored._attributes,
        None,
        lambda: np.array(file.variables[path].data),
    )
