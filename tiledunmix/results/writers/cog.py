"""Cloud-optimised GeoTIFFs, written a window at a time."""

import math
import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import rasterio
import rasterio.shutil
from rasterio._err import CPLE_BaseError
from rasterio.enums import Resampling
from rasterio.errors import NotGeoreferencedWarning, RasterioError

from tiledunmix import storage
from tiledunmix.errors import RunError
from tiledunmix.grid import Grid, Window, split
from tiledunmix.readers.placement import gather
from tiledunmix.results.stored import DamagedMap, open_array
from tiledunmix.results.writers.placing import Regridding, read_window

# The windows of a map that hold data, with their values.
Pieces = Iterator[tuple[Window, np.ndarray]]

BLOCK = 256
_CACHE_BYTES = 16 << 20
_VALUES_AT_ONCE = 1 << 21
# Deflate, because every GIS reads it. A predictor or a higher level gains little on noisy floats.
_COG_OPTIONS = {"driver": "COG", "blocksize": BLOCK, "compress": "deflate", "level": 1, "bigtiff": "if_safer"}
# Leaving empty blocks out saves most of their cost, but only readers built on GDAL are sure to allow it.
_MOST_STORED_GAP_PIXELS = 20_000_000


def write_cog(
    source: str, destination: str, band_names: Sequence[str], grid: Grid, output: Grid, pixels: int
) -> None:
    """Copy the Zarr array at `source`, which has data in `pixels` of `grid`, to a COG on `output`."""
    if output.transform is None:
        # Tasks share threads, where catch_warnings is not safe.
        warnings.filterwarnings("ignore", category=NotGeoreferencedWarning, module="rasterio")
    with rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES), storage.staged(destination) as cog:
        # Writing to the COG driver directly would hold the whole map in memory.
        tiled = cog.with_name(cog.name + ".tiles")
        try:
            pieces = _copied(source, grid, pixels) if output == grid else _regridded(source, grid, output)
            _write_tiled(tiled, pieces, band_names, output)
            sparse = output.window.size - pixels > _MOST_STORED_GAP_PIXELS
            rasterio.shutil.copy(tiled, cog, **_COG_OPTIONS, sparse_ok=sparse)
        except (CPLE_BaseError, RasterioError) as error:
            raise RunError(
                f"Could not write {storage.redact(destination)}: {error}. The disk may be full. "
                "Make room, then run the same command again."
            ) from error
        finally:
            tiled.unlink(missing_ok=True)


def _copied(source: str, grid: Grid, pixels: int) -> Pieces:
    array = open_array(source)
    layers = math.prod(array.shape[:-2])
    width = min(math.ceil(grid.width / BLOCK), 4) * BLOCK
    height = max(_VALUES_AT_ONCE // (layers * width * BLOCK), 1) * BLOCK
    found = 0
    for window in split(grid.window, (height, width)):
        values = read_window(array, window)
        if count := int(np.count_nonzero(np.isfinite(values))):
            found += count
            yield window, values
    # Zarr reads a missing chunk as nodata.
    if found != pixels * layers:
        raise DamagedMap.at(source, f"it holds {found // layers:,} of {pixels:,} pixels")


def _regridded(source: str, grid: Grid, output: Grid) -> Pieces:
    read = partial(read_window, open_array(source))
    for window in split(output.window, (2 * BLOCK, 2 * BLOCK)):
        if (values := gather(Regridding(grid, output), window, read)) is not None:
            yield window, values


def _write_tiled(path: Path, pieces: Pieces, band_names: Sequence[str], grid: Grid) -> None:
    blocks_with_data = []
    with rasterio.open(
        path,
        "w",
        driver="GTiff",
        height=grid.height,
        width=grid.width,
        count=len(band_names),
        dtype="float32",
        nodata=np.nan,
        crs=grid.crs,
        transform=grid.transform,
        tiled=True,
        blockxsize=BLOCK,
        blockysize=BLOCK,
        sparse_ok=True,
        bigtiff="yes",
    ) as raster:
        raster.descriptions = tuple(band_names)
        for window, piece in pieces:
            values = piece.reshape(-1, window.height, window.width)
            raster.write(values, window=rasterio.windows.Window.from_slices(*window.slices))
            for block in split(Window(0, 0, window.height, window.width), (BLOCK, BLOCK)):
                if not np.isnan(values[0][block.slices]).all():
                    blocks_with_data.append((window.row + block.row, window.column + block.column))
        halvings = math.ceil(math.log2(max(grid.height, grid.width) / BLOCK))
        raster.build_overviews([2 << level for level in range(halvings)], Resampling.average)
    # A write that fails as the file is closed raises nothing, and its block would read as nodata.
    with rasterio.open(path) as raster:
        for row, column in blocks_with_data:
            raster.block_size(1, row // BLOCK, column // BLOCK)
