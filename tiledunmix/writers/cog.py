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
from tiledunmix.grid import Grid, Window, split
from tiledunmix.readers.placement import gather
from tiledunmix.result import open_array
from tiledunmix.writers.placing import Regridding, read_window

BLOCK = 256
_CACHE_BYTES = 32 << 20
_VALUES_AT_ONCE = 1 << 22


def write_cog(source: str, destination: str, band_names: Sequence[str], grid: Grid, output: Grid) -> None:
    """Copy the Zarr array at `source`, which lies on `grid`, to a COG on the grid `output`."""
    if output.transform is None:
        # Tasks share threads, where catch_warnings is not safe.
        warnings.filterwarnings("ignore", category=NotGeoreferencedWarning, module="rasterio")
    with rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES), storage.staged(destination) as cog:
        # Writing to the COG driver directly would hold the whole map in memory.
        tiled = cog.with_name(cog.name + ".tiles")
        try:
            _write_tiled(tiled, _pieces(source, grid, output), band_names, output)
            rasterio.shutil.copy(
                tiled, cog, driver="COG", blocksize=BLOCK, compress="deflate", level=1, bigtiff="if_safer"
            )
        except (CPLE_BaseError, RasterioError) as error:
            message = f"Could not write {storage.redact(destination)}; the disk may be full: {error}"
            raise OSError(message) from error
        finally:
            tiled.unlink(missing_ok=True)


def _pieces(source: str, grid: Grid, output: Grid) -> Iterator[tuple[Window, np.ndarray]]:
    """The windows of the output that hold data, with their values as (band, row, column)."""
    array = open_array(source)
    read = partial(read_window, array)
    shape = (2 * BLOCK, 2 * BLOCK)
    if output == grid:
        pixels = _VALUES_AT_ONCE // math.prod(array.shape[:-2])
        width = min(math.ceil(grid.width / BLOCK), 4) * BLOCK
        shape = (max(pixels // width // BLOCK, 1) * BLOCK, width)
    for window in split(Window(0, 0, output.height, output.width), shape):
        values = read(window) if output == grid else gather(Regridding(grid, output), window, read)
        if values is not None:
            values = values.reshape(-1, window.height, window.width)
            if not np.isnan(values[0]).all():
                yield window, values


def _write_tiled(
    path: Path, pieces: Iterator[tuple[Window, np.ndarray]], band_names: Sequence[str], grid: Grid
) -> None:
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
        for window, values in pieces:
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
