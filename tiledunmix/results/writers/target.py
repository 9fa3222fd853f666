"""The arrays that tiles write their maps to."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import google_crc32c
import numpy as np
import zarr
from numcodecs import Blosc

from tiledunmix import storage
from tiledunmix.grid import Window, split
from tiledunmix.results.stored import MAPS_BY_ENDMEMBER, QUICKLOOK, SEAL, STORE, kind_of
from tiledunmix.results.writers.fractions import check_fractions
from tiledunmix.results.writers.rounding import rounded

if TYPE_CHECKING:
    from tiledunmix.readers import Scene

# The CRC-32C of each of some chunks, by its path in the store.
Checksums = dict[str, int]

# A codec that GDAL reads too. On these maps Zstandard saves a fifth of the room, in three times the time.
COMPRESSOR = Blosc("lz4", 5, Blosc.SHUFFLE)
PLACED_CHUNK = (512, 512)
# A chunk holds all endmembers, unless that would make it larger than this.
_MOST_CHUNK_VALUES = 1 << 22
_PIXELS_AT_ONCE = 512 * 512
# Each task's answer comes to the driver.
_MOST_TASKS = 256
_TRUE_COLOUR_NM = np.array([640, 550, 460])
# Short-wave infrared, near infrared and green, on a sensor that covers 400 to 2,500 nm.
_FALSE_COLOUR_POSITIONS = np.array([0.58, 0.22, 0.08])


@dataclass(frozen=True)
class MapArrays:
    """The maps of one grid in a Zarr store, with a chunk for each tile."""

    store: str
    shape: tuple[int, int]
    tile_shape: tuple[int, int]
    # The dimensions before y and x, by the array's path in the store.
    leading: Mapping[str, tuple[int, ...]]

    def batches(self) -> list[list[Window]]:
        """Windows of whole chunks that cover the maps, dealt out to a bounded number of tasks."""
        height, width = self.tile_shape
        across = min(max(_PIXELS_AT_ONCE // (height * width), 1), -(-self.shape[1] // width))
        down = max(_PIXELS_AT_ONCE // (height * width * across), 1)
        windows = list(split(Window(0, 0, *self.shape), (height * down, width * across)))
        return [windows[start::_MOST_TASKS] for start in range(min(len(windows), _MOST_TASKS))]

    def chunk_shape(self, path: str) -> tuple[int, ...]:
        leading = self.leading[path]
        together = math.prod(leading + self.tile_shape) <= _MOST_CHUNK_VALUES
        return (leading if together else (1,) * len(leading)) + self.tile_shape

    def define(self, path: str, store: Any, **keywords: Any) -> zarr.Array:
        """Put the metadata of one array in `store`."""
        return zarr.create_array(
            store,
            shape=self.leading[path] + self.shape,
            chunks=self.chunk_shape(path),
            dtype=kind_of(path).dtype,
            fill_value=kind_of(path).fill,
            compressors=COMPRESSOR,
            zarr_format=2,
            **keywords,
        )

    def create(self) -> None:
        """Write the arrays' metadata but no group's, and keep any chunks that are there."""
        for path in self.leading:
            files: dict[str, Any] = {}
            self.define(path, files)
            content = files[".zarray"].to_bytes()
            storage.write_bytes(storage.join(self.store, path, ".zarray"), content, durable=False)

    def write(self, path: str, window: Window, values: np.ndarray) -> Checksums:
        """One tile. Its chunks are written directly, since the zarr package would take twice as long."""
        (row, column), (height, width) = window[:2], self.tile_shape
        whole = Window(row, column, height, width).intersection(Window(0, 0, *self.shape))
        if row % height or column % width or window != whole:
            raise ValueError(f"{window} is not one of the whole tiles of {self.tile_shape}")
        (dtype, fill), leading = kind_of(path), self.leading[path]
        if values.shape[-2:] != self.tile_shape:
            margins = [(0, 0)] * len(leading) + [(0, height - window.height), (0, width - window.width)]
            values = np.pad(values, margins, constant_values=fill)
        chunks, checksums = np.ascontiguousarray(values, dtype).reshape(-1, *self.chunk_shape(path)), {}
        for layer, chunk in enumerate(chunks):
            name = f"{path}/" + ".".join(map(str, [layer] * len(leading) + [row // height, column // width]))
            content = COMPRESSOR.encode(chunk)
            storage.write_bytes(storage.join(self.store, name), content, durable=False)
            storage.start_flushing(storage.join(self.store, name))
            checksums[name] = google_crc32c.value(content)
        return checksums

    def holds(self, checksums: Checksums) -> bool:
        """Whether these chunks are still as `write` left them."""
        try:
            return all(
                google_crc32c.value(storage.read_bytes(storage.join(self.store, name))) == checksum
                for name, checksum in checksums.items()
            )
        except FileNotFoundError:
            return False


@dataclass(frozen=True)
class ResultTarget:
    """Where a run's tiles go. Small, picklable, and holds nothing open."""

    output: str
    canvas: MapArrays
    # The same as `canvas` unless the scene has a placement.
    final: MapArrays
    # The positions, among the kept bands, of the quick-look's red, green and blue.
    quicklook_bands: list[int]

    def write_tile(self, window: Window, valid: np.ndarray, maps: Mapping[str, np.ndarray]) -> Checksums:
        """Store some maps, or the "quicklook", of a tile's valid pixels. Doing so twice is harmless."""
        checksums: Checksums = {}
        if not valid.any():
            return checksums
        complete, maps = valid.all(), rounded(maps)
        check_fractions(maps, window, valid)
        for name, values in maps.items():
            shape, (dtype, fill) = values.shape[:-1] + valid.shape, kind_of(name)
            if complete:
                tile = values.reshape(shape)
            else:
                tile = np.full(shape, fill, dtype)
                for layer in np.ndindex(values.shape[:-1]):
                    tile[layer][valid] = values[layer]
            checksums |= self.canvas.write(QUICKLOOK if name == "quicklook" else name, window, tile)
        return checksums


def create_result(
    output: storage.Location,
    scene: Scene,
    names: Sequence[str],
    map_names: Sequence[str],
    tile_shape: tuple[int, int],
    scratch: storage.Location,
) -> ResultTarget:
    """Prepare `output` for tiles. It does not open as a result until `finish_result` has run.

    `scratch` is a directory for maps that have yet to be placed on the output grid. The caller removes it.
    """
    leading = {name: (len(names),) if name in MAPS_BY_ENDMEMBER else () for name in map_names}
    leading[QUICKLOOK] = (3,)

    def arrays(store: str, shape: tuple[int, int], tile: tuple[int, int]) -> MapArrays:
        made = MapArrays(store, shape, (min(tile[0], shape[0]), min(tile[1], shape[1])), leading)
        made.create()
        return made

    store = storage.join(output, STORE)
    for name in (SEAL, ".zmetadata"):
        storage.remove(storage.join(store, name))
    if scene.placement is None:
        canvas = final = arrays(store, scene.shape, tile_shape)
    else:
        canvas = arrays(storage.absolute(scratch), scene.shape, tile_shape)
        final = arrays(store, (scene.grid.height, scene.grid.width), PLACED_CHUNK)
    bands = quicklook_bands(len(scene.bands), scene.wavelength)
    return ResultTarget(storage.absolute(output), canvas, final, bands)


def quicklook_bands(count: int, wavelength: np.ndarray | None) -> list[int]:
    """True colour where the bands allow it, else three bands spread over the range."""
    order = np.arange(count)
    if wavelength is not None:
        distance = np.abs(np.asarray(wavelength) - _TRUE_COLOUR_NM[:, None])
        if distance.min(axis=1).max() < 40:
            return distance.argmin(axis=1).tolist()
        order = np.argsort(wavelength)
    positions = np.maximum((_FALSE_COLOUR_POSITIONS * count).astype(int), [2, 1, 0])
    return order[np.minimum(positions, count - 1)].tolist()
