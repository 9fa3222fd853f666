"""Reading a local map one chunk at a time.

The zarr package decodes many chunks at once, on threads that each keep the memory that they have used. That
pays on object storage. On a disk it is slower, and a worker grows with the size of the map.
"""

import json
from collections.abc import Iterator
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Any

import numcodecs
import numpy as np

from tiledunmix import storage
from tiledunmix.results.stored import open_array


def open_map(store: str, path: str) -> Any:
    """An array for `read_part`, of a store that is finished or not."""
    location = storage.join(store, path)
    if not storage.is_remote(location):
        with suppress(OSError, ValueError, KeyError, TypeError):  # Zarr reads it, or says what is wrong.
            return _LocalMap(location)
    return open_array(location)


class _LocalMap:
    def __init__(self, location: str) -> None:
        layout = json.loads(storage.read_bytes(storage.join(location, ".zarray")))
        if layout["filters"] or layout["order"] != "C" or layout.get("dimension_separator", ".") != ".":
            raise ValueError("Another program has stored it in its own way")
        self.store_path, self.shape, self.chunks = location, tuple(layout["shape"]), tuple(layout["chunks"])
        self.dtype, self._codec = np.dtype(layout["dtype"]), numcodecs.get_codec(layout["compressor"])
        self.fill_value = self.dtype.type(layout["fill_value"])

    def __getitem__(self, key: tuple[Any, slice, slice]) -> np.ndarray:
        """All layers, as in `array[..., rows, columns]`."""
        wanted = [*map(range, self.shape[:-2]), range(self.shape[-2])[key[1]], range(self.shape[-1])[key[2]]]
        values = np.empty(tuple(map(len, wanted)), self.dtype)
        for pieces in product(*map(_by_chunk, wanted, self.chunks)):
            numbers, inside, outside = zip(*pieces, strict=True)
            try:
                content = Path(self.store_path, ".".join(map(str, numbers))).read_bytes()
            except FileNotFoundError:
                values[outside] = self.fill_value
                continue
            chunk = np.frombuffer(self._codec.decode(content), self.dtype).reshape(self.chunks)
            values[outside] = chunk[inside]
        return values


def _by_chunk(wanted: range, size: int) -> Iterator[tuple[int, slice, slice]]:
    """Each chunk's number along one axis, which of its places are wanted, and where they go."""
    done = 0
    while done < len(wanted):
        number, first = divmod(wanted[done], size)
        count = min(-(-(size - first) // wanted.step), len(wanted) - done)
        yield number, slice(first, first + count * wanted.step, wanted.step), slice(done, done + count)
        done += count
