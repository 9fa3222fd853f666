"""Reading a stored map chunk by chunk, which spares the time that Dask and Zarr spend on each."""

from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from tiledunmix import storage
from tiledunmix.grid import Window
from tiledunmix.results.stored import open_array, open_result


class StoredMap:
    """A map by endmember."""

    def __init__(self, location: str) -> None:
        self._location, self._array = location, open_array(location)

    def read(self, window: Window) -> np.ndarray:
        array = self._array
        if storage.is_remote(self._location):  # There Zarr gains, by asking for many chunks at once.
            return np.asarray(array[:, *window.slices])
        depth, height, width = array.chunks
        values = np.empty((array.shape[0], *window[2:]), array.dtype)
        rows, columns = window.slices
        codec: Any = array.metadata.compressor  # type: ignore[union-attr]
        chunk = np.empty(array.chunks, array.dtype)
        for layer, row, column in product(
            range(array.shape[0] // depth),
            range(rows.start // height, -(-rows.stop // height)),
            range(columns.start // width, -(-columns.stop // width)),
        ):
            try:
                content = Path(self._location, f"{layer}.{row}.{column}").read_bytes()
                codec.decode(content, out=chunk)
            except FileNotFoundError:
                chunk[:] = np.nan
            whole = Window(row * height, column * width, height, width)
            part = whole.intersection(window) or whole
            values[layer * depth : (layer + 1) * depth, *part.within(window).slices] = chunk[
                :, *part.within(whole).slices
            ]
        return values


def stored_maps(maps: xr.Dataset, source: str | None) -> dict[str, StoredMap]:
    """The maps that are still as `open_result` gave them. Dask names an array by how it was made."""
    lazy = {str(name): values.data.name for name, values in maps.items() if values.chunks}
    if source is None or not lazy:
        return {}
    fresh = open_result(source)
    return {
        name: StoredMap(storage.join(source, name)) for name in lazy if lazy[name] == fresh[name].data.name
    }
