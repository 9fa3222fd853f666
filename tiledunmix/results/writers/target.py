"""The arrays that tiles write their maps to."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import zarr
from numcodecs import Blosc

from tiledunmix import storage
from tiledunmix.results.stored import MAPS_BY_ENDMEMBER, QUICKLOOK, SEAL, STORE, zarr_location

if TYPE_CHECKING:
    from tiledunmix.grid import Window
    from tiledunmix.readers import Scene

# A codec that GDAL reads too. Higher levels take much longer and gain little on noisy floats.
COMPRESSOR = Blosc("zstd", 1, Blosc.SHUFFLE)
PLACED_CHUNK = (512, 512)
# A chunk holds all endmembers, unless that would make it larger than this.
_MOST_CHUNK_VALUES = 1 << 22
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

    def define(self, path: str, store: Any, **keywords: Any) -> zarr.Array:
        """Put the metadata of one array in `store`."""
        leading = self.leading[path]
        together = math.prod(leading + self.tile_shape) <= _MOST_CHUNK_VALUES
        return zarr.create_array(
            store,
            shape=leading + self.shape,
            chunks=(leading if together else (1,) * len(leading)) + self.tile_shape,
            dtype="<f4",
            fill_value=np.nan,
            compressors=COMPRESSOR,
            zarr_format=2,
            **keywords,
        )

    def create(self) -> None:
        """Write the arrays' metadata but no group's, and keep any chunks that are there."""
        for path in self.leading:
            files: dict[str, Any] = {}
            self.define(path, files)
            storage.write_bytes(storage.join(self.store, path, ".zarray"), files[".zarray"].to_bytes())

    def write(self, path: str, window: Window, values: np.ndarray) -> None:
        # Two writers that shared a chunk would corrupt it without a sign.
        for span, tile, size in zip(window.slices, self.tile_shape, self.shape, strict=True):
            if span.start % tile or (span.stop % tile and span.stop != size):
                raise ValueError(f"{window} does not consist of whole tiles of {self.tile_shape}")
        array = zarr.open_array(zarr_location(storage.join(self.store, path)), mode="r+", zarr_format=2)
        array.with_config({"write_empty_chunks": True})[..., *window.slices] = values


@dataclass(frozen=True)
class ResultTarget:
    """Where a run's tiles go. Small, picklable, and holds nothing open."""

    output: str
    canvas: MapArrays
    # The same as `canvas` unless the scene has a placement.
    final: MapArrays
    # The positions, among the kept bands, of the quick-look's red, green and blue.
    quicklook_bands: list[int]

    def write_tile(self, window: Window, valid: np.ndarray, maps: Mapping[str, np.ndarray]) -> None:
        """Store some maps, or the "quicklook", of a tile's valid pixels. Doing so twice is harmless."""
        if not valid.any():
            return
        complete = valid.all()
        for name, values in maps.items():
            shape = values.shape[:-1] + valid.shape
            if complete:
                tile = values.reshape(shape)
            else:
                tile = np.full(shape, np.nan, np.float32)
                for layer in np.ndindex(values.shape[:-1]):
                    tile[layer][valid] = values[layer]
            self.canvas.write(QUICKLOOK if name == "quicklook" else name, window, tile)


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
