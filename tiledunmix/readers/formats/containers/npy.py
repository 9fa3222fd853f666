"""NumPy's .npy files."""

import numpy as np

from tiledunmix import storage
from tiledunmix.errors import InputError
from tiledunmix.grid import Grid
from tiledunmix.readers import files
from tiledunmix.readers.formats.containers.labelled import UNLABELLED_AXES, Request, not_a_cube
from tiledunmix.readers.formats.raw import RawPixels, packed_strides
from tiledunmix.readers.source import Source


def header_of(location: str) -> tuple[tuple[int, ...], bool, np.dtype, int]:
    """The shape, whether it is column-major, the type, and where the values begin."""
    with files.open_binary(location) as file:
        first = np.lib.format.read_magic(file) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
        return *read(file), file.tell()


def open_npy(location: str, request: Request) -> Source:
    name, (shape, column_major, dtype, offset) = storage.redact(location), header_of(location)
    if request.mask and len(shape) == 2:
        shape = (*shape, 1)
    if len(shape) != 3:
        raise not_a_cube(name, shape)
    order = -1 if column_major else 1
    row_step, column_step, band_step = packed_strides(shape[::order], dtype.itemsize)[::order]
    height, width, bands = shape
    pixels = RawPixels(location, (bands, height, width), dtype, offset, (band_step, row_step, column_step))
    if not dtype.hasobject and (size := files.size_of(location)) < pixels.end:
        raise InputError(f"{name} has {size:,} bytes, but its shape implies {pixels.end:,}. Save it again.")
    return Source(name, "NumPy .npy", pixels, Grid(height, width), (location,), notes=[UNLABELLED_AXES])
