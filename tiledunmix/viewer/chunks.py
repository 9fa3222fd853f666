"""Reading a raster chunk by chunk: several at once, and the latest from memory."""

import math
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np

from tiledunmix.grid import Window, split
from tiledunmix.viewer.viewport import Viewport

_CACHED_BYTES = 2**27
# More than the cores, because on S3 a thread mostly waits.
_THREADS = 8


class ChunkCache:
    """The chunks that were used last, of all rasters together, and the threads that fetch others."""

    def __init__(self) -> None:
        self._chunks: OrderedDict[Hashable, np.ndarray] = OrderedDict()
        self._bytes, self._lock = 0, threading.Lock()
        self._pool = ThreadPoolExecutor(_THREADS, "tiledunmix-chunks")

    def get(self, key: Hashable, fetch: Callable[[], np.ndarray]) -> np.ndarray:
        with self._lock:
            if key in self._chunks:
                self._chunks.move_to_end(key)
                return self._chunks[key]
        values = fetch()
        with self._lock:
            if self._chunks.setdefault(key, values) is values:
                self._bytes += values.nbytes
            while self._bytes > _CACHED_BYTES:
                self._bytes -= self._chunks.popitem(last=False)[1].nbytes
        return values

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        return self._pool.map(function, items)


@dataclass(frozen=True)
class Chunked:
    """A raster whose values are (band, row, column), and NaN in every band where there are none."""

    key: Hashable
    shape: tuple[int, int, int]
    chunk_shape: tuple[int, int]
    fetch: Callable[[Window], np.ndarray]
    cache: ChunkCache

    def chunk(self, window: Window) -> np.ndarray:
        return self.cache.get((self.key, window), lambda: self.fetch(window))

    def chunk_at(self, row: int, column: int) -> Window:
        return self._aligned(Window(row, column, 1, 1))

    def at(self, row: int, column: int) -> np.ndarray:
        chunk = self.chunk_at(row, column)
        return self.chunk(chunk)[:, row - chunk.row, column - chunk.column]

    def cost(self, viewport: Viewport) -> int:
        """How many values `means` would decode."""
        return self.shape[0] * self._aligned(viewport.pixels).size

    def read(self, window: Window) -> np.ndarray:
        """The window must lie inside the raster."""
        values = np.empty((self.shape[0], window.height, window.width), np.float32)

        def copy(chunk: Window) -> None:
            part, found = self._part(chunk, window)
            values[:, *part.within(window).slices] = found

        list(self.cache.map(copy, split(self._aligned(window), self.chunk_shape)))
        return values

    def means(self, viewport: Viewport) -> np.ndarray:
        """The mean of the data in each cell."""
        (cells, _), step = viewport, viewport.step
        if step == 1:
            return self.read(cells)

        def sum_up(chunk: Window) -> tuple[Window, np.ndarray]:
            part, values = self._part(chunk, viewport.pixels)
            valid = ~np.isnan(values[:1])
            sums = np.concatenate([np.where(valid, values, 0), valid])
            for axis, first in ((1, part.row), (2, part.column)):
                starts = np.arange(-(first % step), sums.shape[axis], step).clip(0)
                sums = np.add.reduceat(sums, starts, axis)
            return Window(part.row // step, part.column // step, *sums.shape[1:]), sums

        totals = np.zeros((self.shape[0] + 1, cells.height, cells.width), np.float32)
        for place, sums in self.cache.map(sum_up, split(self._aligned(viewport.pixels), self.chunk_shape)):
            totals[:, *place.within(cells).slices] += sums
        with np.errstate(invalid="ignore"):
            return totals[:-1] / totals[-1]

    def sketch(self, viewport: Viewport, budget: int) -> np.ndarray:
        """Each cell takes the mean of a chunk near it, from a lattice of at most `budget` values, or one."""
        cells, most = viewport.cells, max(budget // (self.shape[0] * math.prod(self.chunk_shape)), 1)
        down = int(np.clip(math.sqrt(most * cells.height / cells.width), 1, most))
        counts = down, most // down
        rows, columns = (
            np.minimum(edge.start + (np.arange(count) + 0.5) * (edge.stop - edge.start) / count, side - 1)
            for edge, count, side in zip(viewport.pixels.slices, counts, self.shape[1:], strict=True)
        )

        def mean(chunk: Window) -> np.ndarray:
            values = self.chunk(chunk)
            found = values[:, ~np.isnan(values[0])]
            return found.mean(axis=1) if found.size else values[:, 0, 0]

        lattice = [self.chunk_at(int(row), int(column)) for row in rows for column in columns]
        means = np.transpose(list(self.cache.map(mean, lattice))).reshape(-1, *counts)
        rows, columns = (
            np.arange(side) * count // side for side, count in zip(cells[2:], counts, strict=True)
        )
        return means[:, rows[:, None], columns]

    def _aligned(self, window: Window) -> Window:
        """The chunks under a window, together."""
        (top, bottom), (left, right) = (
            (edge.start // size * size, min(math.ceil(edge.stop / size) * size, side))
            for edge, size, side in zip(window.slices, self.chunk_shape, self.shape[1:], strict=True)
        )
        return Window(top, left, bottom - top, right - left)

    def _part(self, chunk: Window, window: Window) -> tuple[Window, np.ndarray]:
        part = chunk.intersection(window)
        assert part
        return part, self.chunk(chunk)[:, *part.within(chunk).slices]
